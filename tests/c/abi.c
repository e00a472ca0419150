// The ABI of libr266.so.0 on 64-bit machines. Lines may be added; a change to one needs a new soname.

#include <r266.h>

#define IS(name, value) _Static_assert((name) == (value), #name)
#define HAS_TYPE(value, type) __builtin_types_compatible_p(__typeof__(value), type)
#define FIELD(owner, name, offset, type) IS(offsetof(owner, name) == offset && HAS_TYPE(((owner *)0)->name, type), 1)
#define FUNCTION(name, result, ...) IS(HAS_TYPE(name, result(__VA_ARGS__)), 1)

IS(R266_OK, 0);
IS(R266_AGAIN, 1);
IS(R266_END, 2);
IS(R266_ERROR_ARGUMENT, -1);
IS(R266_ERROR_OPTION, -2);
IS(R266_ERROR_STREAM, -3);
IS(R266_ERROR_HASH, -4);
IS(R266_ERROR_UNSUPPORTED, -5);
IS(R266_ERROR_LIMIT, -6);
IS(R266_ERROR_INTERNAL, -7);
IS(R266_LOG_ERROR, 0);
IS(R266_LOG_WARNING, 1);
IS(R266_NO_TIME, INT64_MIN);
IS(R266_LAYOUT_PLANAR, 0);
IS(R266_LAYOUT_SEMI_PLANAR, 1);
IS(R266_LAYOUT_BGRX, 2);
IS(R266_LAYOUT_RGBX, 3);
IS(R266_LAYOUT_YUYV, 4);
IS(R266_LAYOUT_UYVY, 5);
IS(R266_LAYOUT_V210, 6);
IS(R266_QP_BLOCK, 16);
IS(R266_OPTION_FLAG, 0);
IS(R266_OPTION_INTEGER, 1);
IS(R266_OPTION_REAL, 2);
IS(R266_OPTION_CHOICE, 3);
IS(R266_OPTION_SWITCHES, 4);
IS(R266_OPTION_TEXT, 5);
IS(R266_FRAMING_ANNEX_B, 0);
IS(R266_FRAMING_MP4, 1);
IS(R266_KIND_I, 0);
IS(R266_KIND_P, 1);
IS(R266_KIND_B, 2);
IS(R266_CHROMA_400, 0);
IS(R266_CHROMA_420, 1);
IS(R266_CHROMA_422, 2);
IS(R266_CHROMA_444, 3);
IS(R266_SCAN_PROGRESSIVE, 0);
IS(R266_SCAN_TOP_FIRST, 1);
IS(R266_SCAN_BOTTOM_FIRST, 2);
IS(R266_SCAN_FIELDS, 3);

FIELD(R266Video, size, 0, size_t);
FIELD(R266Video, width, 8, uint32_t);
FIELD(R266Video, height, 12, uint32_t);
FIELD(R266Video, chroma, 16, int);
FIELD(R266Video, bit_depth, 20, int);
FIELD(R266Video, frame_rate, 24, uint32_t[2]);
FIELD(R266Video, aspect, 32, uint32_t[2]);
FIELD(R266Video, primaries, 40, uint8_t);
FIELD(R266Video, transfer, 41, uint8_t);
FIELD(R266Video, matrix, 42, uint8_t);
FIELD(R266Video, full_range, 43, uint8_t);
FIELD(R266Video, siting, 44, int);
FIELD(R266Video, scan, 48, int);
FIELD(R266Video, display_primaries, 52, uint16_t[3][2]);
FIELD(R266Video, display_white, 64, uint16_t[2]);
FIELD(R266Video, display_max_luminance, 68, uint32_t);
FIELD(R266Video, display_min_luminance, 72, uint32_t);
FIELD(R266Video, max_content_light, 76, uint16_t);
FIELD(R266Video, max_average_light, 78, uint16_t);

FIELD(R266Picture, video, 0, const R266Video *);
FIELD(R266Picture, planes, 8, const uint16_t *[3]);
FIELD(R266Picture, strides, 32, ptrdiff_t[3]);
FIELD(R266Picture, pts, 56, int64_t);
FIELD(R266Picture, opaque, 64, uint64_t);
FIELD(R266Picture, kind, 72, int);
FIELD(R266Picture, keyframe, 76, bool);
FIELD(R266Picture, damaged, 77, bool);
FIELD(R266Picture, bottom_field, 78, bool);
FIELD(R266Picture, buffer, 80, const R266Buffer *);

FIELD(R266Buffer, planes, 0, void *[3]);
FIELD(R266Buffer, strides, 24, ptrdiff_t[3]);
FIELD(R266Buffer, user, 48, void *);
FIELD(R266Buffer, layout, 56, int);
FIELD(R266Buffer, bit_depth, 60, int);

FIELD(R266Option, name, 0, const char *);
FIELD(R266Option, help, 8, const char *);
FIELD(R266Option, words, 16, const char *);
FIELD(R266Option, min, 24, double);
FIELD(R266Option, max, 32, double);
FIELD(R266Option, kind, 40, int);

FIELD(R266Input, size, 0, size_t);
FIELD(R266Input, planes, 8, const void *[3]);
FIELD(R266Input, strides, 32, ptrdiff_t[3]);
FIELD(R266Input, pts, 56, int64_t);
FIELD(R266Input, opaque, 64, uint64_t);
FIELD(R266Input, layout, 72, int);
FIELD(R266Input, keyframe, 76, int);

FIELD(R266Packet, data, 0, const uint8_t *);
FIELD(R266Packet, size, 8, size_t);
FIELD(R266Packet, pts, 16, int64_t);
FIELD(R266Packet, dts, 24, int64_t);
FIELD(R266Packet, opaque, 32, uint64_t);
FIELD(R266Packet, index, 40, uint64_t);
FIELD(R266Packet, squared_error, 48, uint64_t[3]);
FIELD(R266Packet, reconstruction, 72, const R266Picture *);
FIELD(R266Packet, kind, 80, int);
FIELD(R266Packet, qp, 84, int);
FIELD(R266Packet, keyframe, 88, bool);
FIELD(R266Packet, buffer_underflow, 89, bool);
FIELD(R266Packet, temporal_layer, 92, int);

FIELD(R266Stream, headers, 0, const uint8_t *);
FIELD(R266Stream, headers_size, 8, size_t);
FIELD(R266Stream, video, 16, const R266Video *);
FIELD(R266Stream, latency, 24, uint32_t);
FIELD(R266Stream, reorder_depth, 28, uint32_t);

FIELD(R266AccessUnit, data, 0, const uint8_t *);
FIELD(R266AccessUnit, size, 8, size_t);
FIELD(R266AccessUnit, offset, 16, uint64_t);
FIELD(R266AccessUnit, video, 24, const R266Video *);
FIELD(R266AccessUnit, profile, 32, int);
FIELD(R266AccessUnit, level, 36, int);
FIELD(R266AccessUnit, order_count, 40, int32_t);
FIELD(R266AccessUnit, reorder_depth, 44, uint32_t);
FIELD(R266AccessUnit, kind, 48, int);
FIELD(R266AccessUnit, qp, 52, int);
FIELD(R266AccessUnit, high_tier, 56, bool);
FIELD(R266AccessUnit, keyframe, 57, bool);
FIELD(R266AccessUnit, starts_sequence, 58, bool);

// The library accepts these sizes for as long as it has this soname.
IS(sizeof(R266Video), 80);
IS(sizeof(R266Input), 80);

FUNCTION(r266_version, const char *, void);
FUNCTION(r266_error_message, const char *, void);
FUNCTION(r266_decoder_new, R266Decoder *, void);
FUNCTION(r266_decoder_free, void, R266Decoder *);
FUNCTION(r266_decoder_set_log, R266Status, R266Decoder *, R266Log, void *);
FUNCTION(r266_decoder_set, R266Status, R266Decoder *, const char *, const char *);
FUNCTION(r266_decoder_open, R266Status, R266Decoder *);
FUNCTION(r266_decoder_send_headers, R266Status, R266Decoder *, const uint8_t *, size_t);
FUNCTION(r266_decoder_send, R266Status, R266Decoder *, const uint8_t *, size_t, bool, int64_t, uint64_t);
FUNCTION(r266_decoder_receive, R266Status, R266Decoder *, R266Picture **);
FUNCTION(r266_decoder_drain, R266Status, R266Decoder *);
FUNCTION(r266_decoder_flush, R266Status, R266Decoder *);
FUNCTION(r266_input_init, R266Status, R266Input *, size_t);
FUNCTION(r266_packet_free, void, R266Packet *);
FUNCTION(r266_encoder_new, R266Encoder *, void);
FUNCTION(r266_encoder_free, void, R266Encoder *);
FUNCTION(r266_encoder_set_log, R266Status, R266Encoder *, R266Log, void *);
FUNCTION(r266_encoder_set, R266Status, R266Encoder *, const char *, const char *);
FUNCTION(r266_encoder_set_statistics, R266Status, R266Encoder *, const char *);
FUNCTION(r266_encoder_open, R266Status, R266Encoder *, const R266Video *, int);
FUNCTION(r266_encoder_stream, R266Status, R266Encoder *, const R266Stream **);
FUNCTION(r266_encoder_add_sei, R266Status, R266Encoder *, uint32_t, const uint8_t *, size_t);
FUNCTION(r266_picture_sei, R266Status, const R266Picture *, size_t, uint32_t *, const uint8_t **, size_t *);
FUNCTION(r266_encoder_send, R266Status, R266Encoder *, const R266Input *);
FUNCTION(r266_encoder_invalidate_reference, R266Status, R266Encoder *, uint64_t);
FUNCTION(r266_encoder_receive, R266Status, R266Encoder *, R266Packet **);
FUNCTION(r266_encoder_drain, R266Status, R266Encoder *);
FUNCTION(r266_encoder_statistics, R266Status, R266Encoder *, const char **);
FUNCTION(r266_access_unit_free, void, R266AccessUnit *);
FUNCTION(r266_parser_new, R266Parser *, void);
FUNCTION(r266_parser_free, void, R266Parser *);
FUNCTION(r266_parser_set, R266Status, R266Parser *, const char *, const char *);
FUNCTION(r266_parser_send, R266Status, R266Parser *, const uint8_t *, size_t);
FUNCTION(r266_parser_receive, R266Status, R266Parser *, R266AccessUnit **);
FUNCTION(r266_parser_drain, R266Status, R266Parser *);
FUNCTION(r266_parser_flush, R266Status, R266Parser *);
FUNCTION(r266_picture_copy_plane, R266Status, const R266Picture *, int, void *, ptrdiff_t);
FUNCTION(r266_picture_free, void, R266Picture *);
FUNCTION(r266_video_init, R266Status, R266Video *, size_t);
FUNCTION(r266_api_level, uint32_t, void);
FUNCTION(r266_encoder_option, const R266Option *, size_t);
FUNCTION(r266_decoder_option, const R266Option *, size_t);
FUNCTION(r266_encoder_force_qp, R266Status, R266Encoder *, int);
FUNCTION(r266_encoder_set_qp_offsets, R266Status, R266Encoder *, const int8_t *, size_t);
FUNCTION(r266_decoder_set_buffers, R266Status, R266Decoder *, R266GetBuffer, void *);
IS(HAS_TYPE(R266GetBuffer, bool (*)(void *, const R266Video *, R266Buffer *)), 1);
IS(HAS_TYPE(R266Log, void (*)(void *, int, const char *)), 1);
