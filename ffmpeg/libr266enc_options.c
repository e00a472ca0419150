/*
 * The options of the libr266 encoder, which follow those of libx265.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#include "libavutil/avstring.h"
#include "libavutil/pixdesc.h"

#include "libr266enc.h"

static int set_text(R266Encoder *encoder, const char *name, const char *value)
{
    return value ? to_averror(r266_encoder_set(encoder, name, value)) : 0;
}

static int set_number(R266Encoder *encoder, const char *name, int64_t value)
{
    char text[24];
    snprintf(text, sizeof(text), "%" PRId64, value);
    return set_text(encoder, name, text);
}

static int set_kilobits(R266Encoder *encoder, const char *name, int64_t bits)
{
    return bits > 0 ? set_number(encoder, name, FFMAX(av_rescale(bits, 1, 1000), 1)) : 0;
}

static int refuse(AVCodecContext *avctx, const char *cause)
{
    av_log(avctx, AV_LOG_ERROR, "%s\n", cause);
    return AVERROR(EINVAL);
}

/* Every encoder is offered these, so FFmpeg would not say that they had no effect. */
static int refuse_foreign_options(AVCodecContext *avctx)
{
    int occupancy = avctx->rc_initial_buffer_occupancy;

    if (occupancy > 0 && occupancy != avctx->rc_buffer_size * 3LL / 4)
        return refuse(avctx, "r266 has nothing like -rc_init_occupancy");
    return 0;
}

/* H.266 has fewer profiles, and the format says which one a stream has. The others' names only limit the format. */
static int check_profile(AVCodecContext *avctx, const char *name)
{
    static const struct { const char *names; int most_depth, least_chroma_shift; } profiles[] = {
        { "main,baseline,high",                             8, 2 },
        { "main10,main_10,high10",                         10, 2 },
        { "main422-10,high422",                            10, 1 },
        { "main444-8",                                      8, 0 },
        { "main444-10,main10_444,main_10_444,high444,rext", 10, 0 },
    };
    const AVPixFmtDescriptor *format = av_pix_fmt_desc_get(avctx->pix_fmt);
    int chroma_shift = format->nb_components == 1 ? 2 : format->log2_chroma_w + format->log2_chroma_h;

    for (int i = 0; i < FF_ARRAY_ELEMS(profiles); i++) {
        if (!av_match_name(name, profiles[i].names))
            continue;
        if (format->comp[0].depth <= profiles[i].most_depth && chroma_shift >= profiles[i].least_chroma_shift)
            return 0;
        av_log(avctx, AV_LOG_ERROR, "the profile %s cannot hold %s; give -pix_fmt\n", name, format->name);
        return AVERROR(EINVAL);
    }
    av_log(avctx, AV_LOG_ERROR, "there is no profile '%s'; try main, main10, main422-10 or main444-10\n", name);
    return AVERROR(EINVAL);
}

static int set_profile(AVCodecContext *avctx, const char *name)
{
    EncoderContext *context = avctx->priv_data;

    if (!av_match_name(name, "standard,extended"))
        return check_profile(avctx, name);
    if (av_match_name(name, "extended") && avctx->strict_std_compliance > FF_COMPLIANCE_EXPERIMENTAL) {
        av_log(avctx, AV_LOG_ERROR, "only r266 decodes the extended profile, so it needs -strict experimental\n");
        return AVERROR_EXPERIMENTAL;
    }
    return set_text(context->encoder, "profile", name);
}

static const char *profile_name(const AVCodecContext *avctx)
{
    const EncoderContext *context = avctx->priv_data;

    return context->profile                            ? context->profile :
           avctx->profile == AV_PROFILE_UNKNOWN         ? "standard" :
           avctx->profile == AV_PROFILE_VVC_MAIN_10     ? "main10" :
           avctx->profile == AV_PROFILE_VVC_MAIN_10_444 ? "main444-10" : "of that number";
}

static int set_params(AVCodecContext *avctx, const AVDictionary *params)
{
    EncoderContext *context = avctx->priv_data;
    const AVDictionaryEntry *param = NULL;

    while ((param = av_dict_iterate(params, param))) {
        if (!av_strcasecmp(param->key, "profile"))
            TRY(set_profile(avctx, param->value));
        else
            TRY(set_text(context->encoder, param->key, param->value));
    }
    return 0;
}

/* Half of a buffer's description stands for a second at the other half's rate, or at the bitrate. */
static int set_rates(AVCodecContext *avctx)
{
    EncoderContext *context = avctx->priv_data;
    int64_t bitrate = avctx->bit_rate, most = avctx->rc_max_rate, least = avctx->rc_min_rate, size = avctx->rc_buffer_size;

    if (bitrate > 0 && context->crf) {
        av_log(avctx, AV_LOG_WARNING, "-b:v has no effect beside -crf; -maxrate sets a cap\n");
        bitrate = 0;
    }
    if (!most && size > 0 && !(most = bitrate))
        av_log(avctx, AV_LOG_WARNING, "-bufsize has no effect without -maxrate or -b:v\n");
    if (least > 0 && least == bitrate && (!most || most == least))
        TRY(set_text(context->encoder, "hrd", "cbr"));
    else if (least > 0)
        av_log(avctx, AV_LOG_WARNING, "-minrate has no effect unless it equals -b:v and -maxrate, which adds filler\n");
    TRY(set_kilobits(context->encoder, "bitrate", bitrate));
    TRY(set_kilobits(context->encoder, "vbv-maxrate", most));
    return set_kilobits(context->encoder, "vbv-bufsize", most > 0 && size > 0 ? size : most);
}

/* The command line sets our option. A program may set the context's field, to a general_level_idc. */
static int set_level(AVCodecContext *avctx)
{
    EncoderContext *context = avctx->priv_data;
    char name[32];

    TRY(set_text(context->encoder, "tier", context->tier));
    if (context->level || avctx->level == AV_LEVEL_UNKNOWN)
        return set_text(context->encoder, "level", context->level);
    snprintf(name, sizeof(name), "%d.%d", avctx->level / 16, avctx->level % 16 / 3);
    return set_text(context->encoder, "level", name);
}

int ff_libr266_set_options(AVCodecContext *avctx)
{
    EncoderContext *context = avctx->priv_data;
    R266Encoder *encoder = context->encoder;
    char timescale[32];

    TRY(refuse_foreign_options(avctx));
    snprintf(timescale, sizeof(timescale), "%.17g", av_q2d(av_inv_q(avctx->time_base)));
    TRY(set_text(encoder, "timescale", timescale));
    TRY(set_text(encoder, "preset", context->preset));
    /* Unless video starts at zero, the MP4 muxer cuts off what is shown before the first packet. */
    TRY(set_text(encoder, "tools", "radl=off"));
    TRY(set_text(encoder, "tune", context->tune));
    TRY(set_text(encoder, "crf", context->crf));
    TRY(set_text(encoder, "qp", context->qp));
    TRY(set_level(avctx));
    TRY(set_text(encoder, "scenecut", context->scenecut));
    TRY(set_profile(avctx, profile_name(avctx)));
    TRY(set_rates(avctx));
    TRY(set_number(encoder, "threads", avctx->thread_count));
    TRY(set_number(encoder, "psnr", !!(avctx->flags & AV_CODEC_FLAG_PSNR)));
    if (avctx->flags & AV_CODEC_FLAG_LOW_DELAY)
        TRY(set_text(encoder, "low-latency", "on"));
    if (avctx->flags & AV_CODEC_FLAG_QSCALE)
        TRY(set_number(encoder, "qp", avctx->global_quality / FF_QP2LAMBDA));
    /* To FFmpeg, zero means intra only. */
    if (avctx->gop_size >= 0)
        TRY(set_number(encoder, "keyint", FFMAX(avctx->gop_size, 1)));
    if (avctx->keyint_min > 0)
        TRY(set_number(encoder, "min-keyint", avctx->keyint_min));
    if (avctx->max_b_frames >= 0)
        TRY(set_number(encoder, "bframes", avctx->max_b_frames));
    if (avctx->qmin >= 0)
        TRY(set_number(encoder, "qp-min", avctx->qmin));
    if (avctx->qmax >= 0)
        TRY(set_number(encoder, "qp-max", avctx->qmax));
    TRY(set_number(encoder, "ref", avctx->refs));
    TRY(set_number(encoder, "slices", avctx->slices));
    if (avctx->flags & AV_CODEC_FLAG_PASS1)
        TRY(set_number(encoder, "pass", 1));
    if (avctx->flags & AV_CODEC_FLAG_PASS2) {
        TRY(set_number(encoder, "pass", 2));
        TRY_R266(r266_encoder_set_statistics(encoder, avctx->stats_in));
    }
    TRY(set_params(avctx, context->x265_params));
    return set_params(avctx, context->params);
}

/* Values are text, so that the library alone checks them. */
#define OPTION(name, field, type, help) \
    { name, help, offsetof(EncoderContext, field), type, .flags = AV_OPT_FLAG_VIDEO_PARAM | AV_OPT_FLAG_ENCODING_PARAM }

#define SWITCH(name, field, least, help) \
    { name, help, offsetof(EncoderContext, field), AV_OPT_TYPE_BOOL, { .i64 = 1 }, least, 1, \
      AV_OPT_FLAG_VIDEO_PARAM | AV_OPT_FLAG_ENCODING_PARAM }

static const AVOption options[] = {
    OPTION("preset", preset, AV_OPT_TYPE_STRING, "realtime, or from ultrafast to placebo as x264 names them"),
    OPTION("tune", tune, AV_OPT_TYPE_STRING, "visual, psnr or zerolatency, or several with commas"),
    OPTION("profile", profile, AV_OPT_TYPE_STRING, "A profile that the format must fit, such as main or main10"),
    OPTION("sc_threshold", scenecut, AV_OPT_TYPE_STRING, "0 for no keyframes at scene cuts"),
    OPTION("crf", crf, AV_OPT_TYPE_STRING, "Constant quality on the QP scale; lower is better"),
    OPTION("qp", qp, AV_OPT_TYPE_STRING, "Fixed QP"),
    OPTION("level", level, AV_OPT_TYPE_STRING, "The level that the stream keeps to, such as 4.1"),
    OPTION("tier", tier, AV_OPT_TYPE_STRING, "main or high"),
    OPTION("r266-params", params, AV_OPT_TYPE_DICT, "Any options of r266 encode, as NAME=VALUE:NAME=VALUE"),
    OPTION("x265-params", x265_params, AV_OPT_TYPE_DICT, "The same, for command lines that were written for libx265"),
    SWITCH("forced-idr", forced_idr, 1, "Forced keyframes are IDR pictures, always"),
    SWITCH("a53cc", a53_cc, 0, "Carry closed captions over"),
    SWITCH("udu_sei", udu_sei, 0, "Carry unregistered user data over"),
    { NULL },
};

const AVClass ff_libr266_encoder_class = {
    .class_name = "libr266",
    .item_name  = av_default_item_name,
    .option     = options,
    .version    = LIBAVUTIL_VERSION_INT,
};
