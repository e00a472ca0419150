/*
 * The state of the libr266 encoder.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#ifndef AVCODEC_LIBR266ENC_H
#define AVCODEC_LIBR266ENC_H

#include "libavutil/opt.h"

#include "avcodec.h"
#include "libr266.h"

typedef struct EncoderContext {
    const AVClass *class;
    char *preset, *tune, *profile, *crf, *qp, *level, *tier, *scenecut;
    AVDictionary *x265_params, *params;
    int a53_cc, udu_sei, forced_idr;

    R266Encoder *encoder;
    R266Input input;
    AVFrame *frame;
    /* What passes from a frame to its packet, at the frame's index modulo the count. */
    AVPacket **waiting;
    unsigned waiting_count;
    uint64_t sent;
} EncoderContext;

extern const AVClass ff_libr266_encoder_class;

/* Hands FFmpeg's options to the encoder, or refuses them. */
int ff_libr266_set_options(AVCodecContext *avctx);

#endif /* AVCODEC_LIBR266ENC_H */
