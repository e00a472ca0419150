/*
 * What the libr266 encoder and decoder share.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */

#ifndef AVCODEC_LIBR266_H
#define AVCODEC_LIBR266_H

#include <r266.h>

#include "libavutil/error.h"
#include "libavutil/log.h"

/* The denominators of R266Video's mastering display. */
#define CHROMATICITY_UNITS 50000
#define LUMINANCE_UNITS    10000

/* How the T.35 messages of A/53 captions and of HDR10+ begin. */
#define CAPTIONS_PREFIX   "\xb5\x00\x31GA94\x03"
#define HDR10_PLUS_PREFIX "\xb5\x00\x3c\x00\x01\x04"
#define LENGTH(prefix)    (sizeof(prefix) - 1)

/* The byte after the captions' prefix has this flag and the number of their triplets. */
#define PROCESS_CAPTIONS 0x40
#define MOST_TRIPLETS    31

/* FFmpeg lists a display's red, green and blue; r266 its green, blue and red. */
static inline int r266_primary(int ffmpeg_primary)
{
    return (ffmpeg_primary + 2) % 3;
}

/* The library has already logged the cause of a failed call through this. */
static inline void forward_log(void *avctx, int level, const char *message)
{
    av_log(avctx, level == R266_LOG_ERROR ? AV_LOG_ERROR : AV_LOG_WARNING, "%s\n", message);
}

static inline int to_averror(R266Status status)
{
    switch (status) {
    case R266_OK:                return 0;
    case R266_AGAIN:             return AVERROR(EAGAIN);
    case R266_END:               return AVERROR_EOF;
    case R266_ERROR_ARGUMENT:
    case R266_ERROR_OPTION:      return AVERROR(EINVAL);
    case R266_ERROR_STREAM:
    case R266_ERROR_HASH:        return AVERROR_INVALIDDATA;
    case R266_ERROR_UNSUPPORTED: return AVERROR(ENOTSUP);
    case R266_ERROR_LIMIT:       return AVERROR(ERANGE);
    default:                     return AVERROR_EXTERNAL;
    }
}

#define TRY(call)              \
    do {                       \
        int failure = (call);  \
        if (failure < 0)       \
            return failure;    \
    } while (0)

#define TRY_R266(call) TRY(to_averror(call))

#endif /* AVCODEC_LIBR266_H */
