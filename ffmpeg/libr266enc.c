/*
 * H.266/VVC encoding with libr266.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#include "libavutil/hdr_dynamic_metadata.h"
#include "libavutil/mastering_display_metadata.h"
#include "libavutil/mem.h"
#include "libavutil/opt.h"
#include "libavutil/pixdesc.h"

#include "avcodec.h"
#include "codec_internal.h"
#include "encode.h"
#include "libr266.h"
#include "packet_internal.h"

typedef struct EncoderContext {
    const AVClass *class;
    char *preset, *tune, *crf, *qp, *level, *tier;
    AVDictionary *params;
    int a53_cc, udu_sei;

    R266Encoder *encoder;
    R266Input input;
    AVFrame *frame;
    /* What passes from a frame to its packet, at the frame's index modulo the count. */
    AVPacket **waiting;
    unsigned waiting_count;
    uint64_t sent;
} EncoderContext;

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

/* Every encoder is offered these, so FFmpeg would not say that they had no effect. */
static int refuse_foreign_options(AVCodecContext *avctx)
{
    const struct { const char *name; int is_set; } options[] = {
        { "keyint_min",        avctx->keyint_min > 0 },
        { "slices",            avctx->slices > 1 },
        { "profile",           avctx->profile != AV_PROFILE_UNKNOWN },
        { "rc_init_occupancy", avctx->rc_initial_buffer_occupancy > 0 &&
                               avctx->rc_initial_buffer_occupancy != avctx->rc_buffer_size * 3LL / 4 },
        { "minrate",           avctx->rc_min_rate > 0 },
    };
    const AVDictionaryEntry *profile = av_dict_get(((EncoderContext *)avctx->priv_data)->params, "profile", NULL, 0);

    for (int i = 0; i < FF_ARRAY_ELEMS(options); i++) {
        if (options[i].is_set) {
            av_log(avctx, AV_LOG_ERROR, "r266 has nothing like -%s\n", options[i].name);
            return AVERROR(EINVAL);
        }
    }
    if (profile && !strcmp(profile->value, "extended") && avctx->strict_std_compliance > FF_COMPLIANCE_EXPERIMENTAL) {
        av_log(avctx, AV_LOG_ERROR, "only r266 decodes the extended profile, so it needs -strict experimental\n");
        return AVERROR_EXPERIMENTAL;
    }
    return 0;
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

static int set_options(AVCodecContext *avctx)
{
    EncoderContext *context = avctx->priv_data;
    R266Encoder *encoder = context->encoder;
    const AVDictionaryEntry *param = NULL;
    char timescale[32];

    snprintf(timescale, sizeof(timescale), "%.17g", av_q2d(av_inv_q(avctx->time_base)));
    TRY(set_text(encoder, "timescale", timescale));
    TRY(set_text(encoder, "preset", context->preset));
    TRY(set_text(encoder, "tune", context->tune));
    TRY(set_text(encoder, "crf", context->crf));
    TRY(set_text(encoder, "qp", context->qp));
    TRY(set_level(avctx));
    TRY(set_kilobits(encoder, "bitrate", avctx->bit_rate));
    TRY(set_kilobits(encoder, "vbv-maxrate", avctx->rc_max_rate));
    TRY(set_kilobits(encoder, "vbv-bufsize", avctx->rc_buffer_size));
    TRY(set_number(encoder, "threads", avctx->thread_count));
    TRY(set_number(encoder, "psnr", !!(avctx->flags & AV_CODEC_FLAG_PSNR)));
    TRY(set_number(encoder, "low-latency", !!(avctx->flags & AV_CODEC_FLAG_LOW_DELAY)));
    if (avctx->flags & AV_CODEC_FLAG_QSCALE)
        TRY(set_number(encoder, "qp", avctx->global_quality / FF_QP2LAMBDA));
    /* To FFmpeg, zero means intra only. */
    if (avctx->gop_size >= 0)
        TRY(set_number(encoder, "keyint", FFMAX(avctx->gop_size, 1)));
    if (avctx->max_b_frames >= 0)
        TRY(set_number(encoder, "bframes", avctx->max_b_frames));
    if (avctx->qmin >= 0)
        TRY(set_number(encoder, "qp-min", avctx->qmin));
    if (avctx->qmax >= 0)
        TRY(set_number(encoder, "qp-max", avctx->qmax));
    TRY(set_number(encoder, "ref", avctx->refs));
    if (avctx->flags & AV_CODEC_FLAG_PASS1)
        TRY(set_number(encoder, "pass", 1));
    if (avctx->flags & AV_CODEC_FLAG_PASS2) {
        TRY(set_number(encoder, "pass", 2));
        TRY_R266(r266_encoder_set_statistics(encoder, avctx->stats_in));
    }
    while ((param = av_dict_iterate(context->params, param)))
        TRY(set_text(encoder, param->key, param->value));
    return 0;
}

static uint32_t in_units(AVRational value, int units)
{
    return value.den > 0 && value.num > 0 ? av_rescale(value.num, units, value.den) : 0;
}

static const void *global_side_data(const AVCodecContext *avctx, enum AVFrameSideDataType type)
{
    const AVFrameSideData *found = av_frame_side_data_get(avctx->decoded_side_data, avctx->nb_decoded_side_data, type);
    return found ? found->data : NULL;
}

static void describe_hdr(const AVCodecContext *avctx, R266Video *video)
{
    const AVMasteringDisplayMetadata *display = global_side_data(avctx, AV_FRAME_DATA_MASTERING_DISPLAY_METADATA);
    const AVContentLightMetadata *light = global_side_data(avctx, AV_FRAME_DATA_CONTENT_LIGHT_LEVEL);

    if (display && display->has_luminance) {
        video->display_max_luminance = in_units(display->max_luminance, LUMINANCE_UNITS);
        video->display_min_luminance = in_units(display->min_luminance, LUMINANCE_UNITS);
    }
    for (int axis = 0; display && display->has_primaries && axis < 2; axis++) {
        video->display_white[axis] = in_units(display->white_point[axis], CHROMATICITY_UNITS);
        for (int i = 0; i < 3; i++)
            video->display_primaries[r266_primary(i)][axis] =
                in_units(display->display_primaries[i][axis], CHROMATICITY_UNITS);
    }
    if (light) {
        video->max_content_light = FFMIN(light->MaxCLL, UINT16_MAX);
        video->max_average_light = FFMIN(light->MaxFALL, UINT16_MAX);
    }
}

static void set_ratio(uint32_t target[2], AVRational ratio)
{
    if (ratio.num > 0 && ratio.den > 0) {
        target[0] = ratio.num;
        target[1] = ratio.den;
    }
}

static void describe(const AVCodecContext *avctx, R266Video *video)
{
    const AVPixFmtDescriptor *format = av_pix_fmt_desc_get(avctx->pix_fmt);
    int rgb = format->flags & AV_PIX_FMT_FLAG_RGB;

    video->width     = avctx->width;
    video->height    = avctx->height;
    video->bit_depth = format->comp[0].depth;
    video->chroma    = format->nb_components == 1 ? R266_CHROMA_400 :
                       format->log2_chroma_h      ? R266_CHROMA_420 :
                       format->log2_chroma_w      ? R266_CHROMA_422 : R266_CHROMA_444;
    set_ratio(video->frame_rate, avctx->framerate);
    set_ratio(video->aspect, avctx->sample_aspect_ratio);
    video->primaries  = avctx->color_primaries;
    video->transfer   = avctx->color_trc;
    video->matrix     = rgb ? AVCOL_SPC_RGB :
                        avctx->colorspace == AVCOL_SPC_RGB ? AVCOL_SPC_UNSPECIFIED : avctx->colorspace;
    video->full_range = avctx->color_range == AVCOL_RANGE_JPEG || (rgb && avctx->color_range != AVCOL_RANGE_MPEG);
    if (video->chroma == R266_CHROMA_420)
        video->siting = (int)avctx->chroma_sample_location - AVCHROMA_LOC_LEFT;
    if (avctx->field_order == AV_FIELD_TT || avctx->field_order == AV_FIELD_TB)
        video->scan = R266_SCAN_TOP_FIRST;
    if (avctx->field_order == AV_FIELD_BB || avctx->field_order == AV_FIELD_BT)
        video->scan = R266_SCAN_BOTTOM_FIRST;
    describe_hdr(avctx, video);
}

static int layout(enum AVPixelFormat format)
{
    switch (format) {
    case AV_PIX_FMT_NV12:
    case AV_PIX_FMT_P010LE: return R266_LAYOUT_SEMI_PLANAR;
    case AV_PIX_FMT_BGR0:   return R266_LAYOUT_BGRX;
    case AV_PIX_FMT_RGB0:   return R266_LAYOUT_RGBX;
    default:                return R266_LAYOUT_PLANAR;
    }
}

/* Tells the muxer what is coming. */
static int announce(AVCodecContext *avctx, const R266Stream *stream)
{
    AVCPBProperties *buffer = ff_encode_add_cpb_side_data(avctx);

    if (!buffer)
        return AVERROR(ENOMEM);
    buffer->avg_bitrate = avctx->bit_rate;
    buffer->max_bitrate = avctx->rc_max_rate;
    buffer->buffer_size = avctx->rc_buffer_size;
    avctx->has_b_frames = stream->reorder_depth;
    avctx->delay        = stream->latency;
    if (avctx->flags & AV_CODEC_FLAG_GLOBAL_HEADER) {
        if (!(avctx->extradata = av_mallocz(stream->headers_size + AV_INPUT_BUFFER_PADDING_SIZE)))
            return AVERROR(ENOMEM);
        memcpy(avctx->extradata, stream->headers, stream->headers_size);
        avctx->extradata_size = stream->headers_size;
    }
    return 0;
}

static av_cold int open_encoder(AVCodecContext *avctx)
{
    EncoderContext *context = avctx->priv_data;
    int framing = avctx->flags & AV_CODEC_FLAG_GLOBAL_HEADER ? R266_FRAMING_MP4 : R266_FRAMING_ANNEX_B;
    const R266Stream *stream;
    R266Video video;

    TRY(refuse_foreign_options(avctx));
    context->encoder = r266_encoder_new();
    TRY_R266(r266_encoder_set_log(context->encoder, forward_log, avctx));
    TRY(set_options(avctx));
    TRY_R266(r266_video_init(&video, sizeof(video)));
    describe(avctx, &video);
    TRY_R266(r266_encoder_open(context->encoder, &video, framing));
    TRY_R266(r266_encoder_stream(context->encoder, &stream));
    TRY_R266(r266_input_init(&context->input, sizeof(context->input)));
    context->input.layout = layout(avctx->pix_fmt);

    context->frame   = av_frame_alloc();
    context->waiting = av_calloc(stream->latency + 1, sizeof(*context->waiting));
    if (!context->frame || !context->waiting)
        return AVERROR(ENOMEM);
    while (context->waiting_count <= stream->latency)
        if (!(context->waiting[context->waiting_count++] = av_packet_alloc()))
            return AVERROR(ENOMEM);
    return announce(avctx, stream);
}

/* The vflip filter gives rows that run backwards in memory, which r266 does not take. */
static int straighten(AVFrame *frame)
{
    AVBufferRef *sharer;
    int ret;

    if (frame->linesize[0] >= 0 && frame->linesize[1] >= 0 && frame->linesize[2] >= 0)
        return 0;
    /* A frame that is shared gets copied. */
    if (!(sharer = av_buffer_ref(frame->buf[0])))
        return AVERROR(ENOMEM);
    ret = av_frame_make_writable(frame);
    av_buffer_unref(&sharer);
    return ret;
}

static int add_captions(R266Encoder *encoder, const uint8_t *triplets, size_t count)
{
    uint8_t payload[LENGTH(CAPTIONS_PREFIX) + 3 * MOST_TRIPLETS + 3] = CAPTIONS_PREFIX;

    for (size_t done = 0; done < count; done += MOST_TRIPLETS) {
        size_t part = FFMIN(count - done, MOST_TRIPLETS), size = LENGTH(CAPTIONS_PREFIX);
        payload[size++] = PROCESS_CAPTIONS | part;
        payload[size++] = 0xff;
        memcpy(payload + size, triplets + 3 * done, 3 * part);
        size += 3 * part;
        payload[size++] = 0xff;
        TRY_R266(r266_encoder_add_sei(encoder, R266_SEI_T35, payload, size));
    }
    return 0;
}

static int add_hdr10_plus(R266Encoder *encoder, const AVDynamicHDRPlus *metadata)
{
    uint8_t payload[LENGTH(HDR10_PLUS_PREFIX) + AV_HDR_PLUS_MAX_PAYLOAD_SIZE] = HDR10_PLUS_PREFIX;
    uint8_t *rest = payload + LENGTH(HDR10_PLUS_PREFIX);
    size_t size = AV_HDR_PLUS_MAX_PAYLOAD_SIZE;

    TRY(av_dynamic_hdr_plus_to_t35(metadata, &rest, &size));
    return to_averror(r266_encoder_add_sei(encoder, R266_SEI_T35, payload, LENGTH(HDR10_PLUS_PREFIX) + size));
}

/* x264 and x265 list their settings as user data, which would be untrue of our stream. */
static int is_encoder_banner(const AVFrameSideData *user_data)
{
    return user_data->size > 20 && (!memcmp(user_data->data + 16, "x264", 4) || !memcmp(user_data->data + 16, "x265", 4));
}

static int add_side_data(EncoderContext *context, const AVFrame *frame)
{
    for (int i = 0; i < frame->nb_side_data; i++) {
        const AVFrameSideData *item = frame->side_data[i];
        if (item->type == AV_FRAME_DATA_A53_CC && context->a53_cc)
            TRY(add_captions(context->encoder, item->data, item->size / 3));
        if (item->type == AV_FRAME_DATA_DYNAMIC_HDR_PLUS)
            TRY(add_hdr10_plus(context->encoder, (const AVDynamicHDRPlus *)item->data));
        if (item->type == AV_FRAME_DATA_SEI_UNREGISTERED && context->udu_sei && !is_encoder_banner(item))
            TRY_R266(r266_encoder_add_sei(context->encoder, R266_SEI_UNREGISTERED, item->data, item->size));
    }
    return 0;
}

static int send_frame(AVCodecContext *avctx, AVFrame *frame)
{
    EncoderContext *context = avctx->priv_data;
    AVPacket *properties = context->waiting[context->sent % context->waiting_count];
    R266Input *input = &context->input;

    if (frame->width != avctx->width || frame->height != avctx->height || frame->format != avctx->pix_fmt) {
        av_log(avctx, AV_LOG_ERROR, "the size or format of the frames has changed\n");
        return AVERROR(EINVAL);
    }
    TRY(straighten(frame));
    TRY(add_side_data(context, frame));
    TRY(ff_encode_reordered_opaque(avctx, properties, frame));
    properties->duration = frame->duration;
    for (int i = 0; i < 3; i++) {
        input->planes[i]  = frame->data[i];
        input->strides[i] = frame->linesize[i];
    }
    input->pts      = frame->pts;
    input->keyframe = frame->pict_type == AV_PICTURE_TYPE_I;
    TRY_R266(r266_encoder_send(context->encoder, input));
    context->sent++;
    return 0;
}

static int export_packet(AVCodecContext *avctx, const R266Packet *coded, AVPacket *packet)
{
    EncoderContext *context = avctx->priv_data;
    int planes = avctx->flags & AV_CODEC_FLAG_PSNR ? 3 : 0;
    int64_t errors[3] = { coded->squared_error[0], coded->squared_error[1], coded->squared_error[2] };

    av_packet_move_ref(packet, context->waiting[coded->index % context->waiting_count]);
    TRY(ff_get_encode_buffer(avctx, packet, coded->size, 0));
    memcpy(packet->data, coded->data, coded->size);
    packet->pts    = coded->pts;
    packet->dts    = coded->dts;
    packet->flags |= coded->keyframe ? AV_PKT_FLAG_KEY : 0;
    return ff_side_data_set_encoder_stats(packet, coded->qp * FF_QP2LAMBDA, errors, planes,
                                          AV_PICTURE_TYPE_I + coded->kind);
}

static int finish(AVCodecContext *avctx)
{
    EncoderContext *context = avctx->priv_data;
    const char *statistics;

    if (avctx->flags & AV_CODEC_FLAG_PASS1) {
        TRY_R266(r266_encoder_statistics(context->encoder, &statistics));
        if (!(avctx->stats_out = av_strdup(statistics)))
            return AVERROR(ENOMEM);
    }
    return AVERROR_EOF;
}

static int receive_packet(AVCodecContext *avctx, AVPacket *packet)
{
    EncoderContext *context = avctx->priv_data;
    R266Packet *coded;
    R266Status status;
    int ret;

    while ((status = r266_encoder_receive(context->encoder, &coded)) == R266_AGAIN) {
        ret = ff_encode_get_frame(avctx, context->frame);
        if (ret == AVERROR_EOF)
            ret = to_averror(r266_encoder_drain(context->encoder));
        else if (ret >= 0)
            ret = send_frame(avctx, context->frame);
        av_frame_unref(context->frame);
        TRY(ret);
    }
    if (status == R266_END)
        return finish(avctx);
    TRY_R266(status);
    ret = export_packet(avctx, coded, packet);
    r266_packet_free(coded);
    return ret;
}

static av_cold int close_encoder(AVCodecContext *avctx)
{
    EncoderContext *context = avctx->priv_data;

    r266_encoder_free(context->encoder);
    av_frame_free(&context->frame);
    for (unsigned i = 0; i < context->waiting_count; i++)
        av_packet_free(&context->waiting[i]);
    av_freep(&context->waiting);
    av_freep(&avctx->stats_out);
    return 0;
}

/* Values are text, so that the library alone checks them. */
#define OPTION(name, field, type, help) \
    { name, help, offsetof(EncoderContext, field), type, .flags = AV_OPT_FLAG_VIDEO_PARAM | AV_OPT_FLAG_ENCODING_PARAM }

#define SWITCH(name, field, help) \
    { name, help, offsetof(EncoderContext, field), AV_OPT_TYPE_BOOL, { .i64 = 1 }, 0, 1, \
      AV_OPT_FLAG_VIDEO_PARAM | AV_OPT_FLAG_ENCODING_PARAM }

static const AVOption options[] = {
    OPTION("preset", preset, AV_OPT_TYPE_STRING, "ultrafast, veryfast, fast, medium or slow"),
    OPTION("tune", tune, AV_OPT_TYPE_STRING, "visual or psnr"),
    OPTION("crf", crf, AV_OPT_TYPE_STRING, "Constant quality on the QP scale; lower is better"),
    OPTION("qp", qp, AV_OPT_TYPE_STRING, "Fixed QP"),
    OPTION("level", level, AV_OPT_TYPE_STRING, "The level that the stream keeps to, such as 4.1"),
    OPTION("tier", tier, AV_OPT_TYPE_STRING, "main or high"),
    OPTION("r266-params", params, AV_OPT_TYPE_DICT, "Any options of r266 encode, as NAME=VALUE:NAME=VALUE"),
    SWITCH("a53cc", a53_cc, "Carry closed captions over"),
    SWITCH("udu_sei", udu_sei, "Carry unregistered user data over"),
    { NULL },
};

static const AVClass encoder_class = {
    .class_name = "libr266",
    .item_name  = av_default_item_name,
    .option     = options,
    .version    = LIBAVUTIL_VERSION_INT,
};

/* Each of these means "not given". */
static const FFCodecDefault defaults[] = {
    { "b", "0" }, { "g", "-1" }, { "bf", "-1" }, { "qmin", "-1" }, { "qmax", "-1" }, { "refs", "0" },
    { "keyint_min", "0" }, { NULL },
};

const FFCodec ff_libr266_encoder = {
    .p.name         = "libr266",
    CODEC_LONG_NAME("r266 H.266 / VVC"),
    .p.type         = AVMEDIA_TYPE_VIDEO,
    .p.id           = AV_CODEC_ID_VVC,
    .p.capabilities = AV_CODEC_CAP_DR1 | AV_CODEC_CAP_DELAY | AV_CODEC_CAP_OTHER_THREADS |
                      AV_CODEC_CAP_ENCODER_REORDERED_OPAQUE,
    .p.pix_fmts     = (const enum AVPixelFormat[]){
        AV_PIX_FMT_YUV420P, AV_PIX_FMT_YUV420P10LE, AV_PIX_FMT_NV12,    AV_PIX_FMT_P010LE,
        AV_PIX_FMT_YUV422P, AV_PIX_FMT_YUV422P10LE, AV_PIX_FMT_YUV444P, AV_PIX_FMT_YUV444P10LE,
        AV_PIX_FMT_GBRP,    AV_PIX_FMT_GBRP10LE,    AV_PIX_FMT_BGR0,    AV_PIX_FMT_RGB0,
        AV_PIX_FMT_GRAY8,   AV_PIX_FMT_GRAY10LE,    AV_PIX_FMT_NONE,
    },
    .p.priv_class   = &encoder_class,
    .p.wrapper_name = "libr266",
    .color_ranges   = AVCOL_RANGE_MPEG | AVCOL_RANGE_JPEG,
    .caps_internal  = FF_CODEC_CAP_INIT_CLEANUP | FF_CODEC_CAP_AUTO_THREADS,
    .priv_data_size = sizeof(EncoderContext),
    .defaults       = defaults,
    .init           = open_encoder,
    FF_CODEC_RECEIVE_PACKET_CB(receive_packet),
    .close          = close_encoder,
};
