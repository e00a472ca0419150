// Null pointers, bad strides and calls out of order give errors with a cause, and leave the handle usable.

#include <r266.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void expect(R266Status status, R266Status expected, const char *cause, int line) {
    if (status == expected && strstr(r266_error_message(), cause)) return;
    fprintf(stderr, "line %d: status %d, message '%s'\n", line, status, r266_error_message());
    exit(1);
}

#define GIVES(call, status) expect(call, status, "", __LINE__)
#define WORKS(call) GIVES(call, R266_OK)
#define FAILS(call, status, cause) expect(call, status, cause, __LINE__)
#define REFUSES(call, cause) FAILS(call, R266_ERROR_ARGUMENT, cause)

static void count_messages(void *counts, int level, const char *message) {
    ((int *)counts)[level] += strlen(message) > 0;
}

static void null_handles(void) {
    R266Packet *packet;
    R266Picture *picture;
    R266AccessUnit *unit;
    const R266Stream *stream;
    const char *statistics;
    uint8_t byte = 0;
    REFUSES(r266_video_init(NULL, sizeof(R266Video)), "null");
    REFUSES(r266_input_init(NULL, sizeof(R266Input)), "null");
    REFUSES(r266_encoder_set(NULL, "crf", "30"), "null");
    REFUSES(r266_encoder_set_log(NULL, NULL, NULL), "null");
    REFUSES(r266_encoder_set_statistics(NULL, ""), "null");
    REFUSES(r266_encoder_open(NULL, NULL, 0), "null");
    REFUSES(r266_encoder_stream(NULL, &stream), "null");
    REFUSES(r266_encoder_send(NULL, NULL), "null");
    REFUSES(r266_encoder_receive(NULL, &packet), "null");
    REFUSES(r266_encoder_drain(NULL), "null");
    REFUSES(r266_encoder_statistics(NULL, &statistics), "null");
    REFUSES(r266_decoder_set(NULL, "threads", "1"), "null");
    REFUSES(r266_decoder_set_log(NULL, NULL, NULL), "null");
    REFUSES(r266_decoder_open(NULL), "null");
    REFUSES(r266_decoder_send_headers(NULL, &byte, 1), "null");
    REFUSES(r266_decoder_send(NULL, &byte, 1, false, 0, 0), "null");
    REFUSES(r266_decoder_receive(NULL, &picture), "null");
    REFUSES(r266_decoder_drain(NULL), "null");
    REFUSES(r266_decoder_flush(NULL), "null");
    REFUSES(r266_parser_set(NULL, "max-nal-bytes", "9"), "null");
    REFUSES(r266_parser_send(NULL, &byte, 1), "null");
    REFUSES(r266_parser_receive(NULL, &unit), "null");
    REFUSES(r266_parser_drain(NULL), "null");
    REFUSES(r266_parser_flush(NULL), "null");
    REFUSES(r266_picture_copy_plane(NULL, 0, &byte, 1), "null");
    r266_encoder_free(NULL);
    r266_decoder_free(NULL);
    r266_parser_free(NULL);
    r266_packet_free(packet);
    r266_picture_free(picture);
    r266_access_unit_free(unit);
}

static R266Encoder *open_encoder(int *messages) {
    R266Encoder *encoder = r266_encoder_new();
    R266Packet *packet;
    R266Video video;
    REFUSES(r266_video_init(&video, sizeof video - 1), "size");
    WORKS(r266_video_init(&video, sizeof video));
    WORKS(r266_encoder_set_log(encoder, count_messages, messages));
    REFUSES(r266_encoder_set(encoder, NULL, "1"), "name");
    REFUSES(r266_encoder_set(encoder, "qp", NULL), "value");
    FAILS(r266_encoder_set(encoder, "qp", "64"), R266_ERROR_OPTION, "qp");
    FAILS(r266_encoder_set(encoder, "warp", "1"), R266_ERROR_OPTION, "warp");
    REFUSES(r266_encoder_receive(encoder, &packet), "not open");
    REFUSES(r266_encoder_drain(encoder), "not open");
    REFUSES(r266_encoder_open(encoder, NULL, R266_FRAMING_ANNEX_B), "null");
    GIVES(r266_encoder_open(encoder, &video, R266_FRAMING_ANNEX_B) < 0, true);
    video.width = 31;
    video.height = 32;
    video.chroma = 4;
    REFUSES(r266_encoder_open(encoder, &video, R266_FRAMING_ANNEX_B), "chroma");
    video.chroma = R266_CHROMA_420;
    REFUSES(r266_encoder_open(encoder, &video, 2), "framing");
    WORKS(r266_encoder_open(encoder, &video, R266_FRAMING_ANNEX_B));
    // The one warning is that the odd width is padded.
    GIVES(messages[R266_LOG_WARNING], 1);
    GIVES(messages[R266_LOG_ERROR], 10);
    REFUSES(r266_encoder_open(encoder, &video, R266_FRAMING_ANNEX_B), "already");
    FAILS(r266_encoder_set(encoder, "preset", "fast"), R266_ERROR_OPTION, "preset");
    return encoder;
}

static R266Packet *encode(void) {
    static const uint8_t samples[32 * 32];
    int messages[2] = {0, 0};
    R266Encoder *encoder = open_encoder(messages);
    R266Packet *packet, *none;
    R266Input input;
    const char *statistics;
    WORKS(r266_input_init(&input, sizeof input));
    for (int plane = 0; plane < 3; plane++) input.strides[plane] = 32;
    REFUSES(r266_encoder_send(encoder, NULL), "null");
    REFUSES(r266_encoder_add_sei(encoder, R266_SEI_T35, NULL, 1), "null");
    REFUSES(r266_encoder_add_sei(encoder, 132, NULL, 0), "type 132");
    REFUSES(r266_picture_sei(NULL, 0, NULL, NULL, NULL), "null");
    REFUSES(r266_encoder_send(encoder, &input), "plane is null");
    for (int plane = 0; plane < 3; plane++) input.planes[plane] = samples;
    const ptrdiff_t strides[] = {0, 30, -30, PTRDIFF_MAX, PTRDIFF_MIN};
    for (int index = 0; index < 5; index++) {
        input.strides[0] = strides[index];
        REFUSES(r266_encoder_send(encoder, &input), index < 3 ? "stride" : "memory");
    }
    input.strides[0] = 32;
    input.layout = 9;
    REFUSES(r266_encoder_send(encoder, &input), "layout");
    input.layout = R266_LAYOUT_PLANAR;
    REFUSES(r266_encoder_force_qp(encoder, 64), "64");
    REFUSES(r266_encoder_set_qp_offsets(encoder, NULL, 4), "null");
    WORKS(r266_encoder_set_qp_offsets(encoder, (const int8_t *)samples, 3));
    REFUSES(r266_encoder_send(encoder, &input), "2 rows of 2");
    GIVES(r266_encoder_receive(encoder, &packet), R266_AGAIN);
    WORKS(r266_encoder_send(encoder, &input));
    WORKS(r266_encoder_drain(encoder));
    REFUSES(r266_encoder_send(encoder, &input), "R266_END");
    REFUSES(r266_encoder_receive(encoder, NULL), "null");
    WORKS(r266_encoder_receive(encoder, &packet));
    GIVES(r266_encoder_receive(encoder, &none), R266_END);
    REFUSES(r266_encoder_statistics(encoder, &statistics), "first pass");
    // Freed with work in flight.
    WORKS(r266_encoder_send(encoder, &input));
    r266_encoder_free(encoder);
    return packet;
}

static void decode(const R266Packet *packet) {
    R266Decoder *decoder = r266_decoder_new();
    R266Picture *picture;
    uint8_t plane[32 * 32];
    REFUSES(r266_decoder_send(decoder, packet->data, packet->size, true, 0, 0), "not open");
    REFUSES(r266_decoder_flush(decoder), "not open");
    FAILS(r266_decoder_set(decoder, "threads", "-1"), R266_ERROR_OPTION, "threads");
    WORKS(r266_decoder_open(decoder));
    REFUSES(r266_decoder_open(decoder), "already");
    REFUSES(r266_decoder_set(decoder, "threads", "1"), "already");
    REFUSES(r266_decoder_send(decoder, NULL, 1, true, 0, 0), "null");
    FAILS(r266_decoder_send_headers(decoder, (const uint8_t *)"\xff\x00", 2), R266_ERROR_STREAM, "cut short");
    WORKS(r266_decoder_send(decoder, packet->data, packet->size, true, 0, 0));
    WORKS(r266_decoder_drain(decoder));
    REFUSES(r266_decoder_send(decoder, packet->data, packet->size, true, 0, 0), "R266_END");
    WORKS(r266_decoder_receive(decoder, &picture));
    r266_decoder_free(decoder);
    REFUSES(r266_picture_copy_plane(picture, 3, plane, 32), "plane 3");
    REFUSES(r266_picture_copy_plane(picture, -1, plane, 32), "plane -1");
    REFUSES(r266_picture_copy_plane(picture, 0, plane, 31), "stride");
    REFUSES(r266_picture_copy_plane(picture, 0, NULL, 32), "null");
    WORKS(r266_picture_copy_plane(picture, 0, plane, 32));
    r266_picture_free(picture);
}

static bool no_buffer(void *answer, const R266Video *video, R266Buffer *buffer) {
    buffer->strides[0] = video->width;
    return answer != NULL;
}

static void bad_buffers_and_framing(const R266Packet *packet) {
    R266Decoder *decoder = r266_decoder_new();
    R266Picture *picture;
    WORKS(r266_decoder_open(decoder));
    for (int claims_one = 0; claims_one < 2; claims_one++) {
        WORKS(r266_decoder_set_buffers(decoder, no_buffer, claims_one ? decoder : NULL));
        WORKS(r266_decoder_send(decoder, packet->data, packet->size, true, 0, 0));
        WORKS(r266_decoder_drain(decoder));
        REFUSES(r266_decoder_receive(decoder, &picture), claims_one ? "null" : "no buffer");
        GIVES(r266_decoder_receive(decoder, &picture), R266_END);
    }
    WORKS(r266_decoder_send(decoder, (const uint8_t *)"\0\0\0\3\0\x41\x80", 7, true, 0, 0));
    FAILS(r266_decoder_receive(decoder, &picture), R266_ERROR_STREAM, "headers first");
    r266_decoder_free(decoder);
}

static void limits(const R266Packet *packet) {
    R266Decoder *decoder = r266_decoder_new();
    R266Picture *picture;
    WORKS(r266_decoder_set(decoder, "max-picture-samples", "1000"));
    WORKS(r266_decoder_open(decoder));
    WORKS(r266_decoder_send(decoder, packet->data, packet->size, true, 0, 0));
    WORKS(r266_decoder_drain(decoder));
    FAILS(r266_decoder_receive(decoder, &picture), R266_ERROR_LIMIT, "max-picture-samples");
    r266_decoder_free(decoder);

    R266Parser *parser = r266_parser_new();
    FAILS(r266_parser_set(parser, "threads", "1"), R266_ERROR_OPTION, "threads");
    WORKS(r266_parser_set(parser, "max-queued-bytes", "10"));
    FAILS(r266_parser_send(parser, packet->data, packet->size), R266_ERROR_LIMIT, "max-queued-bytes");
    REFUSES(r266_parser_set(parser, "max-queued-bytes", "99"), "in use");
    r266_parser_free(parser);
}

int main(void) {
    null_handles();
    R266Packet *packet = encode();
    decode(packet);
    bad_buffers_and_framing(packet);
    limits(packet);
    r266_packet_free(packet);
    return 0;
}
