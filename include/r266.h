// r266: an H.266/VVC encoder, decoder and parser. SPDX-License-Identifier: MIT OR Apache-2.0
//
// Calling loops
//
//   encoder = r266_encoder_new();
//   r266_encoder_set(encoder, "crf", "30");
//   r266_encoder_open(encoder, &video, R266_FRAMING_ANNEX_B);
//   do {
//       if (there is a picture) r266_encoder_send(encoder, &input); else r266_encoder_drain(encoder);
//       while ((status = r266_encoder_receive(encoder, &packet)) == R266_OK) {
//           write packet->data;
//           r266_packet_free(packet);
//       }
//   } while (status == R266_AGAIN);
//   r266_encoder_free(encoder);
//
//   The decoder and the parser have the same loop, with data going in. Their receive calls also report damage in the
//   stream, as an error after which the loop goes on. To seek, flush, then send from a keyframe.
//
// Errors
//
//   A call that fails returns a negative R266Status, and r266_error_message() gives the cause. A null pointer is an
//   error, except that the free functions ignore it. Any other pointer must be valid and aligned for what the call
//   says it holds. No panic leaves the library. As in any Rust program, running out of memory ends the process: the
//   limits bound what a stream can ask for.
//
// Ownership
//
//   The library copies what it is given before the call returns. What a receive call gives out belongs to the caller
//   until its free function, and may outlive its handle.
//
// Threads
//
//   A handle may move between threads, but only one may use it at a time. Handles share nothing. An open encoder or
//   decoder has worker threads of its own, which never call the caller's code.
//
// Growth
//
//   Later versions add fields at the ends of structs. So the caller allocates only R266Video and R266Input, and sets
//   them up with their init functions, which record the size.


#ifndef R266_H
#define R266_H

// Made by cbindgen from capi/; do not edit.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// For comparisons in the preprocessor, such as R266_VERSION >= R266_MAKE_VERSION(0, 1, 0).
#define R266_MAKE_VERSION(major, minor, patch) ((major) << 16 | (minor) << 8 | (patch))
#define R266_VERSION R266_MAKE_VERSION(R266_VERSION_MAJOR, R266_VERSION_MINOR, R266_VERSION_PATCH)

// The version of this header.
#define R266_VERSION_MAJOR 0

// Likewise.
#define R266_VERSION_MINOR 1

// Likewise.
#define R266_VERSION_PATCH 0

// Rises with each addition to this header. Headers that lack it are of level 1.
#define R266_API_LEVEL 3

// The message of a call that failed.
#define R266_LOG_ERROR 0

// Something did not go as asked, but the call went on.
#define R266_LOG_WARNING 1

// An unknown `pts` or `dts`.
#define R266_NO_TIME INT64_MIN

// A plane for each component, with values in the low bits. Values that are too large are clipped.
#define R266_LAYOUT_PLANAR 0

// Luma, then a plane of Cb and Cr in turn, with values in the high bits: NV12 and P010.
#define R266_LAYOUT_SEMI_PLANAR 1

// One plane of 8-bit blue, green, red and a byte that is ignored, for `R266_CHROMA_444` with `matrix` 0.
#define R266_LAYOUT_BGRX 2

// The same with red first.
#define R266_LAYOUT_RGBX 3

// One plane of 4:2:2 in the order Y, Cb, Y, Cr, with values in the high bits: YUY2 and Y210.
#define R266_LAYOUT_YUYV 4

// The same in the order Cb, Y, Cr, Y.
#define R266_LAYOUT_UYVY 5

// One plane of 10-bit 4:2:2 as v210 packs it.
#define R266_LAYOUT_V210 6

// The side of the squares that QP offsets are for, in luma samples.
#define R266_QP_BLOCK 16

// Start codes, with the parameter sets in every keyframe: for bare files and MPEG-TS.
#define R266_FRAMING_ANNEX_B 0

// Lengths of four bytes, with the parameter sets in the headers alone: for MP4 (vvc1) and Matroska.
#define R266_FRAMING_MP4 1

// "on" or "off".
#define R266_OPTION_FLAG 0

// A whole number from `min` to `max`.
#define R266_OPTION_INTEGER 1

// A decimal number from `min` to `max`.
#define R266_OPTION_REAL 2

// One of `words`.
#define R266_OPTION_CHOICE 3

// A list of WORD=on or WORD=off, separated by commas.
#define R266_OPTION_SWITCHES 4

// Text, as `help` describes it.
#define R266_OPTION_TEXT 5

// Refers to no other picture.
#define R266_KIND_I 0

// A block refers to at most one picture.
#define R266_KIND_P 1

// A block may refer to two pictures.
#define R266_KIND_B 2

// The SEI payload type of ITU-T T.35 messages, such as A/53 closed captions and HDR10+.
#define R266_SEI_T35 4

// That of unregistered user data, which starts with a UUID of 16 bytes.
#define R266_SEI_UNREGISTERED 5

// The most bytes in an SEI payload.
#define R266_SEI_MOST_BYTES 65536

// The most SEI messages of a picture. The decoder leaves out further ones, and larger ones.
#define R266_SEI_MOST_MESSAGES 64

// Luma only.
#define R266_CHROMA_400 0

// Chroma of half the width and half the height.
#define R266_CHROMA_420 1

// Chroma of half the width.
#define R266_CHROMA_422 2

// Three planes of one size. With `matrix` 0 they are green, blue and red.
#define R266_CHROMA_444 3

// All rows are of one instant.
#define R266_SCAN_PROGRESSIVE 0

// Two interleaved fields, the even rows first.
#define R266_SCAN_TOP_FIRST 1

// Two interleaved fields, the odd rows first.
#define R266_SCAN_BOTTOM_FIRST 2

// Each picture is one field. Only the decoder and the parser give this.
#define R266_SCAN_FIELDS 3

// Turns an H.266 stream into pictures.
typedef struct R266Decoder R266Decoder;

// Turns pictures into an H.266 stream.
typedef struct R266Encoder R266Encoder;

// Cuts an Annex B stream into access units and describes them, without decoding.
typedef struct R266Parser R266Parser;

// One of `R266_OK`, `R266_AGAIN` and `R266_END`, or a negative `R266_ERROR_*`.
typedef int R266Status;

// Takes an `R266_LOG_*` message, which lasts for the call. It runs on the caller's thread, inside a call on the
// handle, and must not use that handle.
typedef void (*R266Log)(void *user, int level, const char *message);

// The format of pictures, and what a stream says about them. Set it up with `r266_video_init`.
typedef struct R266Video {
  // Of this struct.
  size_t size;
  // In luma samples.
  uint32_t width;
  // In luma samples.
  uint32_t height;
  // `R266_CHROMA_*`.
  int chroma;
  // The encoder takes 8 and 10.
  int bit_depth;
  // Pictures a second, as numerator and denominator; zeros if unknown.
  uint32_t frame_rate[2];
  // The width and height of a sample; zeros if unknown.
  uint32_t aspect[2];
  // `ColourPrimaries` of H.273; 2 if unknown.
  uint8_t primaries;
  // `TransferCharacteristics` of H.273; 2 if unknown.
  uint8_t transfer;
  // `MatrixCoefficients` of H.273; 2 if unknown.
  uint8_t matrix;
  // Not zero if samples use every value of their depth.
  uint8_t full_range;
  // `Chroma420SampleLocType` of H.273; -1 if unknown.
  int siting;
  // `R266_SCAN_*`.
  int scan;
  // x and y of the mastering display's green, blue and red, in units of 0.00002.
  uint16_t display_primaries[3][2];
  // x and y of its white, in units of 0.00002.
  uint16_t display_white[2];
  // In units of 0.0001 cd/m2; zero if there is no mastering display.
  uint32_t display_max_luminance;
  // In units of 0.0001 cd/m2.
  uint32_t display_min_luminance;
  // MaxCLL in cd/m2; zero if unknown.
  uint16_t max_content_light;
  // MaxFALL in cd/m2; zero if unknown.
  uint16_t max_average_light;
} R266Video;

// Memory of the caller's that takes a decoded picture. It must stay valid until the receive call returns.
typedef struct R266Buffer {
  // As many as the layout has. They must not overlap.
  void *planes[3];
  // Bytes from one row to the next, at least those of a row. Negative if lower rows come earlier in memory.
  ptrdiff_t strides[3];
  // For the caller, to know the buffer again.
  void *user;
  // `R266_LAYOUT_PLANAR`, as it comes, or `R266_LAYOUT_SEMI_PLANAR`.
  int layout;
  // The video's, as it comes, or another from 8 to 16, to which samples are shifted with rounding. At 8 a sample
  // takes one byte, and above two, in the processor's order.
  int bit_depth;
} R266Buffer;

// Fills in `buffer` for a picture of `video`, or returns false to have the picture dropped with an error. It runs
// inside `r266_decoder_receive`, and must not use the decoder.
typedef bool (*R266GetBuffer)(void *user, const struct R266Video *video, struct R266Buffer *buffer);

// A decoded picture, cropped. The samples are the decoder's own, not a copy: do not write to them.
typedef struct R266Picture {
  // Its format, and what the stream says about it.
  const struct R266Video *video;
  // Y, Cb and Cr, or G, B and R; null for a plane that it lacks. Samples of every depth take 16 bits.
  const uint16_t *planes[3];
  // Bytes from one row to the next.
  ptrdiff_t strides[3];
  // As sent with the data in which the picture began.
  int64_t pts;
  // Likewise.
  uint64_t opaque;
  // `R266_KIND_*`.
  int kind;
  // Decoding can start at this picture.
  bool keyframe;
  // The picture, or one that it refers to, was lost in part or failed its hash.
  bool damaged;
  // With `R266_SCAN_FIELDS`: this is the field of odd rows.
  bool bottom_field;
  // With `r266_decoder_set_buffers`, where the samples are; `planes` are then null. Otherwise null.
  const struct R266Buffer *buffer;
} R266Picture;

// A picture to encode, in the caller's memory. Set it up with `r266_input_init`.
typedef struct R266Input {
  // Of this struct.
  size_t size;
  // As many as the layout has. Samples above 8 bit take two little-endian bytes.
  const void *planes[3];
  // Bytes from one row to the next, at least those of a row. Negative if lower rows come earlier in memory.
  ptrdiff_t strides[3];
  // In any unit, or `R266_NO_TIME`.
  int64_t pts;
  // Comes back with the picture's packet.
  uint64_t opaque;
  // `R266_LAYOUT_*`.
  int layout;
  // Not zero to force a keyframe.
  int keyframe;
} R266Input;

// One coded picture.
typedef struct R266Packet {
  // An access unit.
  const uint8_t *data;
  // Bytes of `data`.
  size_t size;
  // That of the input.
  int64_t pts;
  // In the unit of `pts`. It rises, and is never after `pts`, so it may start below zero.
  int64_t dts;
  // That of the input.
  uint64_t opaque;
  // The picture's place in the input, from zero.
  uint64_t index;
  // Each plane's sum of squared errors, with the option "psnr".
  uint64_t squared_error[3];
  // What a decoder will show, with the option "reconstruction"; else null. It is freed with the packet.
  const struct R266Picture *reconstruction;
  // `R266_KIND_*`.
  int kind;
  // The slice QP.
  int qp;
  // Decoding can start here.
  bool keyframe;
  // The packet is larger than "vbv-maxrate" and "vbv-bufsize" allow, even at the lowest quality.
  bool buffer_underflow;
  // No picture needs one of a higher layer. With the option "temporal-layers", any may be dropped from the top.
  int temporal_layer;
} R266Packet;

// What an open encoder will make.
typedef struct R266Stream {
  // Global headers for a container: Annex B, or with `R266_FRAMING_MP4` a `VvcDecoderConfigurationRecord`.
  const uint8_t *headers;
  // Bytes of `headers`.
  size_t headers_size;
  // What a decoder will show: the input, with the option "depth" and any padding to an even size.
  const struct R266Video *video;
  // The most pictures that are sent after one before its packet can be received.
  uint32_t latency;
  // The pictures by which decoding times lag presentation times.
  uint32_t reorder_depth;
} R266Stream;

// An option. It is static, with all that it points to.
typedef struct R266Option {
  // For the set function.
  const char *name;
  // What it does, with its unit and its default.
  const char *help;
  // Those that it takes, separated by commas; or empty.
  const char *words;
  // The lowest value of a number.
  double min;
  // The highest.
  double max;
  // `R266_OPTION_*`.
  int kind;
} R266Option;

// The NAL units of one instant.
typedef struct R266AccessUnit {
  // Annex B.
  const uint8_t *data;
  // Bytes of `data`.
  size_t size;
  // Where it starts among the bytes sent since the start or a flush.
  uint64_t offset;
  // Null if no slice header could be read; the later fields then mean nothing.
  const struct R266Video *video;
  // `general_profile_idc`.
  int profile;
  // Sixteen times the level's major number plus three times its minor one.
  int level;
  // Pictures of a sequence are shown by rising order count.
  int32_t order_count;
  // The most pictures that precede one in decoding order and follow it in output order.
  uint32_t reorder_depth;
  // `R266_KIND_*`.
  int kind;
  // Of its first slice.
  int qp;
  // The high tier, not the main one.
  bool high_tier;
  // Decoding can start here.
  bool keyframe;
  // All earlier pictures are shown before this one, and order counts start again.
  bool starts_sequence;
} R266AccessUnit;

// The call did what was asked.
#define R266_OK 0

// Nothing comes out until more is sent.
#define R266_AGAIN 1

// Everything sent before the drain has come out.
#define R266_END 2

// A null pointer, a bad size or stride, or a call out of order.
#define R266_ERROR_ARGUMENT -1

// An unknown option, a bad value, or options that contradict each other.
#define R266_ERROR_OPTION -2

// The stream is damaged.
#define R266_ERROR_STREAM -3

// A picture differs from the hash that the stream has for it.
#define R266_ERROR_HASH -4

// The input is valid, but needs something that r266 does not have.
#define R266_ERROR_UNSUPPORTED -5

// The input is past one of the adjustable limits.
#define R266_ERROR_LIMIT -6

// A fault in r266, or a resource that the system refused. Free the handle.
#define R266_ERROR_INTERNAL -7

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The `R266_API_LEVEL` of the library that is running.
uint32_t r266_api_level(void);

// The library's version, such as "0.1.0". The string is static.
const char *r266_version(void);

// The cause of this thread's last failed call, in English. It lasts until another call fails on this thread.
const char *r266_error_message(void);

// A decoder that is not yet open. Never null.
struct R266Decoder *r266_decoder_new(void);

// Stops the decoder's threads and frees it. Pictures that it gave out stay valid.
void r266_decoder_free(struct R266Decoder *decoder);

// Sends the decoder's messages to `log`, or nowhere if that is null.
R266Status r266_decoder_set_log(struct R266Decoder *decoder, R266Log log, void *user);

// Before opening, sets an option that `r266_decoder_option` lists.
R266Status r266_decoder_set(struct R266Decoder *decoder, const char *name, const char *value);

// Has each picture written into a buffer from `get_buffer`, such as a texture or a frame of the caller's pool; or,
// if that is null, no longer. The decoder keeps its reference pictures to itself, so this costs one copy.
R266Status r266_decoder_set_buffers(struct R266Decoder *decoder, R266GetBuffer get_buffer, void *user);

// Starts the threads.
R266Status r266_decoder_open(struct R266Decoder *decoder);

// Takes a container's global headers: Annex B, or a `VvcDecoderConfigurationRecord`. After a record, what is sent
// must be whole NAL units, each after its length.
R266Status r266_decoder_send_headers(struct R266Decoder *decoder, const uint8_t *data, size_t size);

// Copies a piece of the stream, of any size. Pictures whose first slice starts in it get `pts` and `opaque`.
// `whole` says that it ends an access unit, as a container's packet does, which saves a picture of delay.
R266Status r266_decoder_send(struct R266Decoder *decoder,
                             const uint8_t *data,
                             size_t size,
                             bool whole,
                             int64_t pts,
                             uint64_t opaque);

// Gives the next picture in output order, for `r266_picture_free`; or `R266_AGAIN`; or, after a drain, `R266_END`.
// `R266_ERROR_STREAM`, `_HASH`, `_UNSUPPORTED` and `_LIMIT` report a part of the stream: call again to carry on.
R266Status r266_decoder_receive(struct R266Decoder *decoder, struct R266Picture **picture);

// Ends the stream, so that all its pictures come out. After `R266_END`, another stream may be sent.
R266Status r266_decoder_drain(struct R266Decoder *decoder);

// Drops all data and pictures, for a seek. Parameter sets stay, and decoding resumes at a keyframe.
R266Status r266_decoder_flush(struct R266Decoder *decoder);

// Describes a planar picture with no planes and no time. `size` is `sizeof *input`.
R266Status r266_input_init(struct R266Input *input, size_t size);

// Gives a packet from `r266_encoder_receive` back, on any thread.
void r266_packet_free(struct R266Packet *packet);

// An encoder that is not yet open. Never null.
struct R266Encoder *r266_encoder_new(void);

// Stops the encoder's threads and frees it. Packets that it gave out stay valid.
void r266_encoder_free(struct R266Encoder *encoder);

// Sends the encoder's messages to `log`, or nowhere if that is null.
R266Status r266_encoder_set_log(struct R266Encoder *encoder, R266Log log, void *user);

// Sets an option that `r266_encoder_option` lists, such as "preset" to "fast". Those that describe the video, such as
// "fps" and "primaries", override the `R266Video`. Once the encoder is open, only "crf", "qp", "bitrate",
// "vbv-maxrate", "vbv-bufsize", "qp-min", "qp-max", "keyint" and "fps" can change, from the next picture on. A change
// that cannot be made is refused here. The bitrate and the buffer may change in any order: a bitrate that is left above
// "vbv-maxrate" is held to that, with a warning.
R266Status r266_encoder_set(struct R266Encoder *encoder, const char *name, const char *value);

// Before opening with "pass" 2, takes what `r266_encoder_statistics` gave after the first pass.
R266Status r266_encoder_set_statistics(struct R266Encoder *encoder, const char *statistics);

// Checks the options against each other and `video`, and starts the threads. `framing` is an `R266_FRAMING_*`.
R266Status r266_encoder_open(struct R266Encoder *encoder, const struct R266Video *video, int framing);

// Points `stream` at a description that lasts as long as the open encoder.
R266Status r266_encoder_stream(struct R266Encoder *encoder, const struct R266Stream **stream);

// Copies an SEI message for the next picture that is sent. `payload` has no emulation prevention, and up to
// `R266_SEI_MOST_BYTES` bytes. Types that describe the coded stream, such as timing and hashes, are refused.
R266Status r266_encoder_add_sei(struct R266Encoder *encoder,
                                uint32_t payload_type,
                                const uint8_t *payload,
                                size_t size);

// Gives all blocks of the next picture this QP, from 0 to 63, whatever that does to the bitrate or the buffer.
R266Status r266_encoder_force_qp(struct R266Encoder *encoder, int qp);

// Copies what to add to the QP of each `R266_QP_BLOCK` of the next picture, row by row; partial blocks count. Rate
// control allows for the offsets. They need "crf" or "bitrate", and `r266_encoder_send` checks their `count`.
R266Status r266_encoder_set_qp_offsets(struct R266Encoder *encoder, const int8_t *offsets, size_t count);

// Says that the receiver lacks the picture whose packet had this `index`. With the option "loss-recovery", the next
// picture is coded from one that the receiver still has. Otherwise it is a keyframe, or with "intra-refresh" a sweep.
R266Status r266_encoder_invalidate_reference(struct R266Encoder *encoder, uint64_t index);

// Copies the next picture, which has the format given at opening. It waits while the threads are behind.
R266Status r266_encoder_send(struct R266Encoder *encoder, const struct R266Input *input);

// Gives the next packet in coding order, for `r266_packet_free`; or `R266_AGAIN`; or, after a drain, `R266_END`.
R266Status r266_encoder_receive(struct R266Encoder *encoder, struct R266Packet **packet);

// Ends the input, so that all packets come out. After `R266_END`, more pictures may be sent; the first is a keyframe.
R266Status r266_encoder_drain(struct R266Encoder *encoder);

// After the `R266_END` of "pass" 1, points `statistics` at text that lasts until this is called again or the encoder
// is freed.
R266Status r266_encoder_statistics(struct R266Encoder *encoder, const char **statistics);

// The encoder's option with this `index`, from zero, or null past the last.
const struct R266Option *r266_encoder_option(size_t index);

// The same for the decoder.
const struct R266Option *r266_decoder_option(size_t index);

// Gives a unit from `r266_parser_receive` back, on any thread.
void r266_access_unit_free(struct R266AccessUnit *unit);

// A parser, ready for data. Never null.
struct R266Parser *r266_parser_new(void);

// Frees the parser. Units that it gave out stay valid.
void r266_parser_free(struct R266Parser *parser);

// Before any other call, sets the limit "max-nal-bytes" or "max-queued-bytes".
R266Status r266_parser_set(struct R266Parser *parser, const char *name, const char *value);

// Copies a piece of the stream, of any size.
R266Status r266_parser_send(struct R266Parser *parser, const uint8_t *data, size_t size);

// Gives the next unit, for `r266_access_unit_free`; or `R266_AGAIN`; or, after a drain, `R266_END`.
// After `R266_ERROR_STREAM`, `_UNSUPPORTED` or `_LIMIT`, call again to carry on.
R266Status r266_parser_receive(struct R266Parser *parser, struct R266AccessUnit **unit);

// Says that the data sent so far ends an access unit, so that the last one comes out. After `R266_END`, more may be sent.
R266Status r266_parser_drain(struct R266Parser *parser);

// Drops all data, for a seek. Parameter sets stay.
R266Status r266_parser_flush(struct R266Parser *parser);

// Copies plane 0, 1 or 2 into rows `stride` bytes apart, which may be negative: a byte a sample at 8 bit, and two
// above.
R266Status r266_picture_copy_plane(const struct R266Picture *picture, int plane, void *target, ptrdiff_t stride);

// Gives the SEI message with this `index` among those that came before the picture, or `R266_END` past the last.
// The payload lasts as long as the picture. What `R266Video` has, timing and hashes are not among them.
R266Status r266_picture_sei(const struct R266Picture *picture,
                            size_t index,
                            uint32_t *payload_type,
                            const uint8_t **payload,
                            size_t *size);

// Gives a picture from `r266_decoder_receive` back, on any thread.
void r266_picture_free(struct R266Picture *picture);

// Describes 8-bit 4:2:0 progressive video of no size, with all else unknown. `size` is `sizeof *video`.
R266Status r266_video_init(struct R266Video *video, size_t size);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* R266_H */
