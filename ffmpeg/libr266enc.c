/*
 * H.266/VVC encoding with libr266.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#include "libavutil/hdr_dynamic_metadata.h"
#include "libavutil/intreadwrite.h"
#include "libavutil/mastering_display_metadata.h"
#include "libavutil/mem.h"
#include "libavutil/pixdesc.h"

#include "avcodec.h"
#include "codec_internal.h"
#include "encode.h"
#include "libr266enc.h"

#define HIGHEST_QP 63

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
    /* Command lines for libx265 name H.265's sample entries. */
    if (avctx->codec_tag == MKTAG('h', 'v', 'c', '1') || avctx->codec_tag == MKTAG('h', 'e', 'v', '1'))
        avctx->codec_tag = 0;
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

    context->encoder = r266_encoder_new();
    TRY_R266(r266_encoder_set_log(context->encoder, forward_log, avctx));
    TRY(ff_libr266_set_options(avctx));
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

/* Where regions overlap, the first counts. An offset of 1 stands for the whole range of QPs. */
static int add_regions(R266Encoder *encoder, const AVFrame *frame, const AVFrameSideData *regions)
{
    int columns = (frame->width + R266_QP_BLOCK - 1) / R266_QP_BLOCK, rows = (frame->height + R266_QP_BLOCK - 1) / R266_QP_BLOCK;
    size_t step = regions->size >= sizeof(AVRegionOfInterest) ? ((const AVRegionOfInterest *)regions->data)->self_size : 0;
    int8_t *offsets;
    int ret;

    if (step < sizeof(AVRegionOfInterest))
        return AVERROR(EINVAL);
    if (!(offsets = av_calloc(rows, columns)))
        return AVERROR(ENOMEM);
    for (size_t i = regions->size / step; i-- > 0;) {
        const AVRegionOfInterest *region = (const AVRegionOfInterest *)(regions->data + i * step);
        int offset = region->qoffset.den ? lrint(HIGHEST_QP * av_clipd(av_q2d(region->qoffset), -1, 1)) : 0;
        for (int y = FFMAX(region->top, 0) / R266_QP_BLOCK; y < rows && y * R266_QP_BLOCK < region->bottom; y++)
            for (int x = FFMAX(region->left, 0) / R266_QP_BLOCK; x < columns && x * R266_QP_BLOCK < region->right; x++)
                offsets[y * columns + x] = offset;
    }
    ret = to_averror(r266_encoder_set_qp_offsets(encoder, offsets, rows * columns));
    av_free(offsets);
    return ret;
}

static int add_side_data(EncoderContext *context, const AVFrame *frame)
{
    for (int i = 0; i < frame->nb_side_data; i++) {
        const AVFrameSideData *item = frame->side_data[i];
        if (item->type == AV_FRAME_DATA_A53_CC && context->a53_cc)
            TRY(add_captions(context->encoder, item->data, item->size / 3));
        if (item->type == AV_FRAME_DATA_REGIONS_OF_INTEREST)
            TRY(add_regions(context->encoder, frame, item));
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

/* FFmpeg's own function for this has another name in each release, but the layout is public. */
static int attach_quality(const AVCodecContext *avctx, const R266Packet *coded, AVPacket *packet)
{
    int planes = avctx->flags & AV_CODEC_FLAG_PSNR ? 3 : 0;
    uint8_t *data = av_packet_new_side_data(packet, AV_PKT_DATA_QUALITY_STATS, 8 + 8 * planes);

    if (!data)
        return AVERROR(ENOMEM);
    AV_WL32(data, coded->qp * FF_QP2LAMBDA);
    data[4] = AV_PICTURE_TYPE_I + coded->kind;
    data[5] = planes;
    for (int i = 0; i < planes; i++)
        AV_WL64(data + 8 + 8 * i, coded->squared_error[i]);
    return 0;
}

static int export_packet(AVCodecContext *avctx, const R266Packet *coded, AVPacket *packet)
{
    EncoderContext *context = avctx->priv_data;

    av_packet_move_ref(packet, context->waiting[coded->index % context->waiting_count]);
    TRY(ff_get_encode_buffer(avctx, packet, coded->size, 0));
    memcpy(packet->data, coded->data, coded->size);
    packet->pts    = coded->pts;
    packet->dts    = coded->dts;
    packet->flags |= coded->keyframe ? AV_PKT_FLAG_KEY : 0;
    return attach_quality(avctx, coded, packet);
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

/* Each of these means "not given". */
static const FFCodecDefault defaults[] = {
    { "b", "0" }, { "g", "-1" }, { "bf", "-1" }, { "qmin", "-1" }, { "qmax", "-1" }, { "refs", "0" },
    { "keyint_min", "0" }, { NULL },
};

static const enum AVPixelFormat formats[] = {
    AV_PIX_FMT_YUV420P, AV_PIX_FMT_YUV420P10LE, AV_PIX_FMT_NV12,    AV_PIX_FMT_P010LE,
    AV_PIX_FMT_YUV422P, AV_PIX_FMT_YUV422P10LE, AV_PIX_FMT_YUV444P, AV_PIX_FMT_YUV444P10LE,
    AV_PIX_FMT_GBRP,    AV_PIX_FMT_GBRP10LE,    AV_PIX_FMT_BGR0,    AV_PIX_FMT_RGB0,
    AV_PIX_FMT_GRAY8,   AV_PIX_FMT_GRAY10LE,    AV_PIX_FMT_NONE,
};

const FFCodec ff_libr266_encoder = {
    .p.name         = "libr266",
    CODEC_LONG_NAME("r266 H.266 / VVC"),
    .p.type         = AVMEDIA_TYPE_VIDEO,
    .p.id           = AV_CODEC_ID_VVC,
    .p.capabilities = AV_CODEC_CAP_DR1 | AV_CODEC_CAP_DELAY | AV_CODEC_CAP_OTHER_THREADS |
                      AV_CODEC_CAP_ENCODER_REORDERED_OPAQUE,
#ifdef CODEC_PIXFMTS_ARRAY
    CODEC_PIXFMTS_ARRAY(formats),
#else
    .p.pix_fmts     = formats,
#endif
    .p.priv_class   = &ff_libr266_encoder_class,
    .p.wrapper_name = "libr266",
    .color_ranges   = AVCOL_RANGE_MPEG | AVCOL_RANGE_JPEG,
    .caps_internal  = FF_CODEC_CAP_INIT_CLEANUP | FF_CODEC_CAP_AUTO_THREADS,
    .priv_data_size = sizeof(EncoderContext),
    .defaults       = defaults,
    .init           = open_encoder,
    FF_CODEC_RECEIVE_PACKET_CB(receive_packet),
    .close          = close_encoder,
};
