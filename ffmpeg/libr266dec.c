/*
 * H.266/VVC decoding with libr266.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#include "libavutil/hdr_dynamic_metadata.h"
#include "libavutil/mastering_display_metadata.h"
#include "libavutil/opt.h"

#include "avcodec.h"
#include "codec_internal.h"
#include "decode.h"
#include "libr266.h"

/* Far more than lie between a packet and its picture in any practical stream. A later picture has only its time. */
#define REMEMBERED_PACKETS 256

typedef struct DecoderContext {
    const AVClass *class;
    AVDictionary *params;

    R266Decoder *decoder;
    /* The last packets without their data, at their numbers modulo the count. */
    AVPacket *packets[REMEMBERED_PACKETS];
    AVPacket *packet;
    uint64_t sent;
} DecoderContext;

static int set_number(R266Decoder *decoder, const char *name, int64_t value)
{
    char text[24];
    snprintf(text, sizeof(text), "%" PRId64, value);
    return to_averror(r266_decoder_set(decoder, name, text));
}

static av_cold int open_decoder(AVCodecContext *avctx)
{
    DecoderContext *context = avctx->priv_data;
    R266Decoder *decoder = context->decoder = r266_decoder_new();
    const AVDictionaryEntry *param = NULL;

    if (!(context->packet = av_packet_alloc()))
        return AVERROR(ENOMEM);
    for (int i = 0; i < REMEMBERED_PACKETS; i++)
        if (!(context->packets[i] = av_packet_alloc()))
            return AVERROR(ENOMEM);

    TRY_R266(r266_decoder_set_log(decoder, forward_log, avctx));
    TRY(set_number(decoder, "threads", avctx->thread_count));
    TRY(set_number(decoder, "check-hash", !!(avctx->err_recognition & AV_EF_CRCCHECK)));
    TRY(set_number(decoder, "film-grain", !(avctx->export_side_data & AV_CODEC_EXPORT_DATA_FILM_GRAIN)));
    if (avctx->flags & AV_CODEC_FLAG_LOW_DELAY)
        TRY(set_number(decoder, "pictures-in-flight", 1));
    if (avctx->skip_frame >= AVDISCARD_NONKEY)
        TRY(set_number(decoder, "keyframes-only", 1));
    if (avctx->max_pixels < INT_MAX)
        TRY(set_number(decoder, "max-picture-samples", avctx->max_pixels));
    while ((param = av_dict_iterate(context->params, param)))
        TRY_R266(r266_decoder_set(decoder, param->key, param->value));
    TRY_R266(r266_decoder_open(decoder));
    if (avctx->extradata_size > 0)
        TRY_R266(r266_decoder_send_headers(decoder, avctx->extradata, avctx->extradata_size));
    return 0;
}

static int send_packet(DecoderContext *context, const AVPacket *packet)
{
    uint64_t number = context->sent++;
    AVPacket *properties = context->packets[number % REMEMBERED_PACKETS];
    size_t size;
    const uint8_t *headers = av_packet_get_side_data(packet, AV_PKT_DATA_NEW_EXTRADATA, &size);

    av_packet_unref(properties);
    TRY(av_packet_copy_props(properties, packet));
    if (headers && size)
        TRY_R266(r266_decoder_send_headers(context->decoder, headers, size));
    if (packet->size)
        TRY_R266(r266_decoder_send(context->decoder, packet->data, packet->size, true, packet->pts, number));
    return 0;
}

static enum AVPixelFormat pixel_format(const R266Video *video)
{
    /* By R266_CHROMA_*, then RGB. */
    static const struct { int depth; enum AVPixelFormat formats[5]; } table[] = {
#define DEEP(n) { n, { AV_PIX_FMT_GRAY##n, AV_PIX_FMT_YUV420P##n, AV_PIX_FMT_YUV422P##n, AV_PIX_FMT_YUV444P##n, \
                       AV_PIX_FMT_GBRP##n } }
        { 8, { AV_PIX_FMT_GRAY8, AV_PIX_FMT_YUV420P, AV_PIX_FMT_YUV422P, AV_PIX_FMT_YUV444P, AV_PIX_FMT_GBRP } },
        DEEP(9), DEEP(10), DEEP(12), DEEP(14), DEEP(16),
    };
    int rgb = video->chroma == R266_CHROMA_444 && video->matrix == AVCOL_SPC_RGB;

    for (int i = 0; i < FF_ARRAY_ELEMS(table); i++)
        if (table[i].depth == video->bit_depth)
            return table[i].formats[video->chroma + rgb];
    return AV_PIX_FMT_NONE;
}

static AVRational ratio(const uint32_t parts[2])
{
    AVRational result;
    av_reduce(&result.num, &result.den, parts[0], parts[1], INT_MAX);
    return result;
}

/* What the stream leaves open stays as the container gave it. */
static int describe(AVCodecContext *avctx, const R266Video *video)
{
    enum AVPixelFormat format = pixel_format(video);

    if (format == AV_PIX_FMT_NONE) {
        av_log(avctx, AV_LOG_ERROR, "FFmpeg has no format for samples of %d bits\n", video->bit_depth);
        return AVERROR(ENOTSUP);
    }
    avctx->pix_fmt = format;
    TRY(ff_set_dimensions(avctx, video->width, video->height));
    if (video->aspect[1])
        ff_set_sar(avctx, ratio(video->aspect));
    if (video->frame_rate[1])
        avctx->framerate = ratio(video->frame_rate);
    if (video->primaries != AVCOL_PRI_UNSPECIFIED)
        avctx->color_primaries = video->primaries;
    if (video->transfer != AVCOL_TRC_UNSPECIFIED)
        avctx->color_trc = video->transfer;
    if (video->matrix != AVCOL_SPC_UNSPECIFIED)
        avctx->colorspace = video->matrix;
    if (video->full_range || video->matrix != AVCOL_SPC_UNSPECIFIED || avctx->color_range == AVCOL_RANGE_UNSPECIFIED)
        avctx->color_range = video->full_range ? AVCOL_RANGE_JPEG : AVCOL_RANGE_MPEG;
    if (video->siting >= 0)
        avctx->chroma_sample_location = AVCHROMA_LOC_LEFT + video->siting;
    return 0;
}

static int attach_hdr(AVCodecContext *avctx, const R266Video *video, AVFrame *frame)
{
    AVMasteringDisplayMetadata *display = NULL;
    AVContentLightMetadata *light = NULL;

    if (video->display_max_luminance)
        TRY(ff_decode_mastering_display_new(avctx, frame, &display));
    if (display) {
        for (int axis = 0; axis < 2; axis++) {
            display->white_point[axis] = av_make_q(video->display_white[axis], CHROMATICITY_UNITS);
            for (int i = 0; i < 3; i++)
                display->display_primaries[i][axis] =
                    av_make_q(video->display_primaries[r266_primary(i)][axis], CHROMATICITY_UNITS);
        }
        display->max_luminance = av_make_q(FFMIN(video->display_max_luminance, INT_MAX), LUMINANCE_UNITS);
        display->min_luminance = av_make_q(FFMIN(video->display_min_luminance, INT_MAX), LUMINANCE_UNITS);
        display->has_primaries = video->display_white[0] != 0;
        display->has_luminance = 1;
    }
    if (video->max_content_light || video->max_average_light)
        TRY(ff_decode_content_light_new(avctx, frame, &light));
    if (light) {
        light->MaxCLL  = video->max_content_light;
        light->MaxFALL = video->max_average_light;
    }
    return 0;
}

static int attach(AVFrame *frame, enum AVFrameSideDataType type, const uint8_t *data, size_t size)
{
    AVFrameSideData *item = av_frame_new_side_data(frame, type, size);

    if (!item)
        return AVERROR(ENOMEM);
    memcpy(item->data, data, size);
    return 0;
}

#define HAS_PREFIX(prefix) (type == R266_SEI_T35 && size > LENGTH(prefix) && !memcmp(payload, prefix, LENGTH(prefix)))

/* A damaged message is left out. What the container has given for the frame stands. */
static int attach_sei(const R266Picture *picture, AVFrame *frame)
{
    uint8_t captions[R266_SEI_MOST_MESSAGES * 3 * MOST_TRIPLETS];
    size_t size, caption_bytes = 0;
    const uint8_t *payload;
    uint32_t type;

    for (size_t i = 0; r266_picture_sei(picture, i, &type, &payload, &size) == R266_OK; i++) {
        if (type == R266_SEI_UNREGISTERED) {
            TRY(attach(frame, AV_FRAME_DATA_SEI_UNREGISTERED, payload, size));
        } else if (HAS_PREFIX(CAPTIONS_PREFIX)) {
            size_t start = LENGTH(CAPTIONS_PREFIX) + 2, bytes = 3 * (payload[start - 2] & MOST_TRIPLETS);
            if (payload[start - 2] & PROCESS_CAPTIONS && start + bytes <= size) {
                memcpy(captions + caption_bytes, payload + start, bytes);
                caption_bytes += bytes;
            }
        } else if (HAS_PREFIX(HDR10_PLUS_PREFIX) && !av_frame_get_side_data(frame, AV_FRAME_DATA_DYNAMIC_HDR_PLUS)) {
            AVDynamicHDRPlus *metadata = av_dynamic_hdr_plus_create_side_data(frame);
            size_t start = LENGTH(HDR10_PLUS_PREFIX);
            if (!metadata)
                return AVERROR(ENOMEM);
            if (av_dynamic_hdr_plus_from_t35(metadata, payload + start, size - start) < 0)
                av_frame_remove_side_data(frame, AV_FRAME_DATA_DYNAMIC_HDR_PLUS);
        }
    }
    if (caption_bytes && !av_frame_get_side_data(frame, AV_FRAME_DATA_A53_CC))
        TRY(attach(frame, AV_FRAME_DATA_A53_CC, captions, caption_bytes));
    return 0;
}

static int export_picture(AVCodecContext *avctx, const R266Picture *picture, AVFrame *frame)
{
    DecoderContext *context = avctx->priv_data;
    const R266Video *video = picture->video;

    TRY(describe(avctx, video));
    TRY(ff_get_buffer(avctx, frame, 0));
    for (int i = 0; i < 3 && picture->planes[i]; i++)
        TRY_R266(r266_picture_copy_plane(picture, i, frame->data[i], frame->linesize[i]));
    if (context->sent - picture->opaque <= REMEMBERED_PACKETS)
        TRY(ff_decode_frame_props_from_pkt(avctx, frame, context->packets[picture->opaque % REMEMBERED_PACKETS]));
    frame->pts       = picture->pts;
    frame->pict_type = AV_PICTURE_TYPE_I + picture->kind;
    if (picture->keyframe)
        frame->flags |= AV_FRAME_FLAG_KEY;
    if (video->scan == R266_SCAN_TOP_FIRST || video->scan == R266_SCAN_BOTTOM_FIRST)
        frame->flags |= AV_FRAME_FLAG_INTERLACED;
    if (video->scan == R266_SCAN_TOP_FIRST)
        frame->flags |= AV_FRAME_FLAG_TOP_FIELD_FIRST;
    if (picture->damaged)
        frame->decode_error_flags |= FF_DECODE_ERROR_INVALID_BITSTREAM;
    TRY(attach_sei(picture, frame));
    return attach_hdr(avctx, video, frame);
}

/* libavcodec gives up draining after a few errors, which would lose the pictures that follow them. */
static int is_tolerated(const AVCodecContext *avctx, R266Status status)
{
    return (status == R266_ERROR_STREAM || status == R266_ERROR_HASH) && !(avctx->err_recognition & AV_EF_EXPLODE);
}

static int receive_frame(AVCodecContext *avctx, AVFrame *frame)
{
    DecoderContext *context = avctx->priv_data;
    R266Picture *picture;
    R266Status status;
    int ret;

    while ((status = r266_decoder_receive(context->decoder, &picture)) != R266_OK) {
        if (is_tolerated(avctx, status))
            continue;
        if (status != R266_AGAIN)
            return to_averror(status);
        ret = ff_decode_get_packet(avctx, context->packet);
        if (ret == AVERROR_EOF)
            ret = to_averror(r266_decoder_drain(context->decoder));
        else if (ret >= 0)
            ret = send_packet(context, context->packet);
        av_packet_unref(context->packet);
        TRY(ret);
    }
    ret = export_picture(avctx, picture, frame);
    r266_picture_free(picture);
    if (ret < 0)
        av_frame_unref(frame);
    return ret;
}

static void flush_decoder(AVCodecContext *avctx)
{
    r266_decoder_flush(((DecoderContext *)avctx->priv_data)->decoder);
}

static av_cold int close_decoder(AVCodecContext *avctx)
{
    DecoderContext *context = avctx->priv_data;

    r266_decoder_free(context->decoder);
    av_packet_free(&context->packet);
    for (int i = 0; i < REMEMBERED_PACKETS; i++)
        av_packet_free(&context->packets[i]);
    return 0;
}

static const AVOption options[] = {
    { "r266-params", "Any options of r266 decode, as NAME=VALUE:NAME=VALUE", offsetof(DecoderContext, params),
      AV_OPT_TYPE_DICT, .flags = AV_OPT_FLAG_VIDEO_PARAM | AV_OPT_FLAG_DECODING_PARAM },
    { NULL },
};

static const AVClass decoder_class = {
    .class_name = "libr266",
    .item_name  = av_default_item_name,
    .option     = options,
    .version    = LIBAVUTIL_VERSION_INT,
};

const FFCodec ff_libr266_decoder = {
    .p.name         = "libr266",
    CODEC_LONG_NAME("r266 H.266 / VVC"),
    .p.type         = AVMEDIA_TYPE_VIDEO,
    .p.id           = AV_CODEC_ID_VVC,
    .p.capabilities = AV_CODEC_CAP_DR1 | AV_CODEC_CAP_DELAY | AV_CODEC_CAP_OTHER_THREADS,
    .p.priv_class   = &decoder_class,
    .p.wrapper_name = "libr266",
    .caps_internal  = FF_CODEC_CAP_INIT_CLEANUP | FF_CODEC_CAP_AUTO_THREADS | FF_CODEC_CAP_SETS_FRAME_PROPS,
    .priv_data_size = sizeof(DecoderContext),
    .init           = open_decoder,
    FF_CODEC_RECEIVE_FRAME_CB(receive_frame),
    .flush          = flush_decoder,
    .close          = close_decoder,
};
