// Uses the library as a muxer or player would. Writes record.bin and stream.266 for FFmpeg to compare.

#include <r266.h>

#include <algorithm>
#include <cassert>
#include <fstream>
#include <map>
#include <memory>
#include <string>
#include <thread>
#include <vector>

template <typename T> using Owned = std::unique_ptr<T, void (*)(T *)>;
using Packets = std::vector<Owned<R266Packet>>;
using Options = std::map<std::string, std::string>;

constexpr int SIDE = 48, STRIDE = 56, PICTURES = 12, FORCED = 7;

static Owned<R266Encoder> open_encoder(const Options &options, int framing, const char *statistics = nullptr) {
    Owned<R266Encoder> encoder(r266_encoder_new(), r266_encoder_free);
    R266Video video;
    assert(r266_video_init(&video, sizeof video) == R266_OK);
    video.width = video.height = SIDE;
    video.frame_rate[0] = 30000;
    video.frame_rate[1] = 1001;
    video.transfer = 16;
    video.max_content_light = 900;
    assert(r266_encoder_set(encoder.get(), "preset", "veryfast") == R266_OK);
    for (auto &[name, value] : options) assert(r266_encoder_set(encoder.get(), name.c_str(), value.c_str()) == R266_OK);
    assert(!statistics || r266_encoder_set_statistics(encoder.get(), statistics) == R266_OK);
    assert(r266_encoder_open(encoder.get(), &video, framing) == R266_OK);
    return encoder;
}

static void send(R266Encoder *encoder, int index) {
    std::vector<uint8_t> luma(STRIDE * SIDE), chroma(STRIDE * SIDE / 2, 100);
    for (size_t at = 0; at < luma.size(); at++) luma[at] = uint8_t((at % STRIDE + index) * (at / STRIDE));
    R266Input input;
    assert(r266_input_init(&input, sizeof input) == R266_OK);
    input.layout = R266_LAYOUT_SEMI_PLANAR;
    input.planes[0] = luma.data();
    input.planes[1] = chroma.data();
    input.strides[0] = input.strides[1] = STRIDE;
    input.pts = 10 * index * index;
    input.opaque = 1000 + index;
    input.keyframe = index == FORCED;
    const uint8_t message[] = {0xb5, uint8_t(index)};
    assert(r266_encoder_add_sei(encoder, R266_SEI_T35, message, sizeof message) == R266_OK);
    assert(r266_encoder_send(encoder, &input) == R266_OK);
}

static Packets encode(R266Encoder *encoder) {
    Packets packets;
    R266Status status = R266_AGAIN;
    for (int index = 0; status == R266_AGAIN; index++) {
        index < PICTURES ? send(encoder, index) : assert(r266_encoder_drain(encoder) == R266_OK);
        for (R266Packet *packet; (status = r266_encoder_receive(encoder, &packet)) == R266_OK;) {
            assert(packet->opaque == 1000 + packet->index && packet->dts <= packet->pts);
            assert(packets.empty() || packets.back()->dts < packet->dts);
            assert(packet->keyframe || (packet->index != 0 && packet->index != FORCED));
            packets.emplace_back(packet, r266_packet_free);
        }
    }
    assert(status == R266_END && packets.size() == PICTURES);
    return packets;
}

static std::vector<uint8_t> luma(const R266Picture *picture) {
    std::vector<uint8_t> samples(SIDE * SIDE);
    assert(r266_picture_copy_plane(picture, 0, samples.data(), SIDE) == R266_OK);
    assert(samples[SIDE + 1] == picture->planes[0][picture->strides[0] / 2 + 1]);
    return samples;
}

// Plays from the last keyframe, after a start and a flush.
static void seek_in_mp4() {
    auto encoder = open_encoder({{"reconstruction", "on"}, {"psnr", "on"}, {"scenecut", "off"}}, R266_FRAMING_MP4);
    const R266Stream *stream;
    assert(r266_encoder_stream(encoder.get(), &stream) == R266_OK && stream->video->width == SIDE);
    std::ofstream("record.bin").write(reinterpret_cast<const char *>(stream->headers), stream->headers_size);
    Packets packets = encode(encoder.get());
    assert(packets[0]->squared_error[0] > 0 && packets[0]->kind == R266_KIND_I);

    Owned<R266Decoder> decoder(r266_decoder_new(), r266_decoder_free);
    assert(r266_decoder_open(decoder.get()) == R266_OK);
    assert(r266_decoder_send_headers(decoder.get(), stream->headers, stream->headers_size) == R266_OK);
    assert(r266_decoder_send(decoder.get(), packets[0]->data, packets[0]->size, true, 0, 0) == R266_OK);
    assert(r266_decoder_flush(decoder.get()) == R266_OK);
    for (size_t at = FORCED; at < packets.size(); at++) {
        assert(r266_decoder_send(decoder.get(), packets[at]->data, packets[at]->size, true, packets[at]->pts, at) == R266_OK);
    }
    assert(r266_decoder_drain(decoder.get()) == R266_OK);
    std::vector<Owned<R266Picture>> pictures;
    for (R266Picture *picture; r266_decoder_receive(decoder.get(), &picture) == R266_OK;) {
        pictures.emplace_back(picture, r266_picture_free);
    }
    decoder.reset();
    encoder.reset();
    assert(pictures.size() == PICTURES - FORCED);
    for (size_t at = 0; at < pictures.size(); at++) {
        uint32_t type;
        const uint8_t *payload;
        size_t size;
        assert(r266_picture_sei(pictures[at].get(), 0, &type, &payload, &size) == R266_OK);
        assert(type == R266_SEI_T35 && size == 2 && payload[1] == FORCED + at);
        assert(r266_picture_sei(pictures[at].get(), 1, &type, &payload, &size) == R266_END);
    }
    int64_t index = FORCED;
    for (auto &picture : pictures) {
        assert(picture->pts == 10 * index * index && !picture->damaged);
        assert(picture->video->transfer == 16 && picture->video->max_content_light == 900);
        assert(luma(picture.get()) == luma(packets[picture->opaque]->reconstruction));
        index++;
    }
    std::thread([&] { pictures.clear(); }).join();
}

static void parse_byte_by_byte() {
    Packets packets = encode(open_encoder({{"scenecut", "off"}}, R266_FRAMING_ANNEX_B).get());
    Owned<R266Parser> parser(r266_parser_new(), r266_parser_free);
    std::ofstream file("stream.266");
    size_t count = 0;
    auto receive = [&] {
        for (R266AccessUnit *unit; r266_parser_receive(parser.get(), &unit) == R266_OK; r266_access_unit_free(unit)) {
            const R266Packet &packet = *packets.at(count++);
            assert(std::equal(unit->data, unit->data + unit->size, packet.data, packet.data + packet.size));
            assert(unit->keyframe == packet.keyframe && unit->qp == packet.qp && unit->kind == packet.kind);
            assert(unit->profile == 1 && unit->video->height == SIDE && unit->video->frame_rate[1] == 1001);
        }
    };
    for (auto &packet : packets) {
        file.write(reinterpret_cast<const char *>(packet->data), packet->size);
        for (size_t at = 0; at < packet->size; at++, receive()) assert(r266_parser_send(parser.get(), packet->data + at, 1) == R266_OK);
    }
    assert(r266_parser_drain(parser.get()) == R266_OK);
    receive();
    assert(count == PICTURES);
}

static void change_quality_live() {
    auto encoder = open_encoder({{"low-latency", "on"}, {"crf", "45"}}, R266_FRAMING_ANNEX_B);
    std::vector<int> qps;
    for (int index = 0; index < 4; index++) {
        assert(index != 2 || r266_encoder_set(encoder.get(), "crf", "15") == R266_OK);
        send(encoder.get(), index);
        R266Packet *packet;
        assert(r266_encoder_receive(encoder.get(), &packet) == R266_OK);
        qps.push_back(packet->qp);
        r266_packet_free(packet);
    }
    assert(qps[3] + 15 < qps[1]);
}

static void rows_run_upwards() {
    auto encoder = open_encoder({{"low-latency", "on"}, {"lossless", "on"}, {"reconstruction", "on"}}, R266_FRAMING_ANNEX_B);
    std::vector<uint8_t> samples(SIDE * SIDE), back(SIDE * SIDE);
    for (size_t at = 0; at < samples.size(); at++) samples[at] = uint8_t(at % SIDE + 3 * (at / SIDE));
    R266Input input;
    assert(r266_input_init(&input, sizeof input) == R266_OK);
    for (int plane = 0; plane < 3; plane++) {
        input.planes[plane] = &samples[SIDE * (SIDE - 1)];
        input.strides[plane] = -ptrdiff_t(SIDE);
    }
    R266Packet *packet;
    assert(r266_encoder_send(encoder.get(), &input) == R266_OK && r266_encoder_receive(encoder.get(), &packet) == R266_OK);
    assert(luma(packet->reconstruction)[0] == samples[SIDE * (SIDE - 1)]);
    assert(r266_picture_copy_plane(packet->reconstruction, 0, &back[SIDE * (SIDE - 1)], -ptrdiff_t(SIDE)) == R266_OK);
    assert(back == samples);
    r266_packet_free(packet);
}

static void layers_and_losses() {
    auto encoder = open_encoder({{"low-latency", "on"}, {"temporal-layers", "2"}}, R266_FRAMING_ANNEX_B);
    const int layers[] = {0, 1, 0, 0};
    for (int index = 0; index < 4; index++) {
        assert(r266_encoder_invalidate_reference(encoder.get(), index) < 0);
        assert(index != 3 || r266_encoder_invalidate_reference(encoder.get(), 2) == R266_OK);
        send(encoder.get(), index);
        R266Packet *packet;
        assert(r266_encoder_receive(encoder.get(), &packet) == R266_OK);
        assert(packet->temporal_layer == layers[index] && packet->keyframe == (index % 3 == 0));
        r266_packet_free(packet);
    }
}

static void two_passes() {
    auto first = open_encoder({{"bitrate", "100"}, {"pass", "1"}}, R266_FRAMING_ANNEX_B);
    encode(first.get());
    const char *statistics;
    assert(r266_encoder_statistics(first.get(), &statistics) == R266_OK);
    encode(open_encoder({{"bitrate", "100"}, {"pass", "2"}}, R266_FRAMING_ANNEX_B, statistics).get());
}

static void extended_profile() {
    auto encoder = open_encoder({{"profile", "extended"}, {"reconstruction", "on"}}, R266_FRAMING_ANNEX_B);
    Packets packets = encode(encoder.get());
    // The first byte of a NAL unit header, after the start code.
    assert(packets[0]->data[4] == 0x7f);
    Owned<R266Decoder> decoder(r266_decoder_new(), r266_decoder_free);
    assert(r266_decoder_open(decoder.get()) == R266_OK);
    for (size_t at = 0; at < packets.size(); at++) {
        assert(r266_decoder_send(decoder.get(), packets[at]->data, packets[at]->size, true, packets[at]->pts, at) == R266_OK);
    }
    assert(r266_decoder_drain(decoder.get()) == R266_OK);
    int count = 0;
    for (R266Picture *picture; r266_decoder_receive(decoder.get(), &picture) == R266_OK; r266_picture_free(picture), count++) {
        assert(luma(picture) == luma(packets[picture->opaque]->reconstruction));
    }
    assert(count == PICTURES);
}

static void list_options_and_versions() {
    static_assert(R266_VERSION >= R266_MAKE_VERSION(0, 1, 0));
    auto parts = std::to_string(R266_VERSION_MAJOR) + "." + std::to_string(R266_VERSION_MINOR) + "." + std::to_string(R266_VERSION_PATCH);
    assert(parts == r266_version() && r266_api_level() == R266_API_LEVEL);
    auto sample = [](const R266Option *option) {
        std::string word = std::string(option->words).substr(0, std::string(option->words).find(','));
        if (option->kind == R266_OPTION_SWITCHES) return word + "=on";
        return option->kind == R266_OPTION_CHOICE ? word : std::to_string(int64_t(option->max));
    };
    Owned<R266Encoder> encoder(r266_encoder_new(), r266_encoder_free);
    Owned<R266Decoder> decoder(r266_decoder_new(), r266_decoder_free);
    size_t index = 0;
    for (const R266Option *option; (option = r266_encoder_option(index)); index++) {
        assert(option->kind == R266_OPTION_TEXT || r266_encoder_set(encoder.get(), option->name, sample(option).c_str()) == R266_OK);
    }
    assert(index > 40);
    for (index = 0; const R266Option *option = r266_decoder_option(index); index++) {
        assert(*option->help && r266_decoder_set(decoder.get(), option->name, sample(option).c_str()) == R266_OK);
    }
    assert(index == 10);
}

static void force_a_qp() {
    auto encoder = open_encoder({{"low-latency", "on"}, {"bitrate", "20"}}, R266_FRAMING_ANNEX_B);
    for (int index = 0; index < 4; index++) {
        assert(index != 2 || r266_encoder_force_qp(encoder.get(), 9) == R266_OK);
        send(encoder.get(), index);
        R266Packet *packet;
        assert(r266_encoder_receive(encoder.get(), &packet) == R266_OK && (packet->qp == 9) == (index == 2));
        r266_packet_free(packet);
    }
}

struct Frame {
    int layout, bit_depth;
    std::vector<uint16_t> memory = std::vector<uint16_t>(3 * SIDE * STRIDE);

    static bool lend(void *user, const R266Video *video, R266Buffer *buffer) {
        auto *frame = static_cast<Frame *>(user);
        assert(video->width == SIDE && buffer->bit_depth == 10);
        for (int plane = 0; plane < 3; plane++) {
            buffer->planes[plane] = &frame->memory[plane * SIDE * STRIDE];
            buffer->strides[plane] = 2 * STRIDE;
        }
        buffer->layout = frame->layout;
        buffer->bit_depth = frame->bit_depth;
        buffer->user = frame;
        return true;
    }

    int at(int plane, int x, int y) const {
        bool is_shared = layout == R266_LAYOUT_SEMI_PLANAR && plane > 0;
        const uint16_t *row = &memory[((is_shared ? 1 : plane) * SIDE + y) * STRIDE];
        x = is_shared ? 2 * x + plane - 1 : x;
        return bit_depth == 8 ? reinterpret_cast<const uint8_t *>(row)[x] : row[x];
    }
};

static void decode_into_own_buffers() {
    Options options = {{"low-latency", "on"}, {"depth", "10"}, {"reconstruction", "on"}, {"fps", "50"}, {"matrix", "bt709"}};
    Packets packets = encode(open_encoder(options, R266_FRAMING_ANNEX_B).get());
    Owned<R266Decoder> decoder(r266_decoder_new(), r266_decoder_free);
    assert(r266_decoder_set(decoder.get(), "pictures-in-flight", "1") == R266_OK && r266_decoder_open(decoder.get()) == R266_OK);
    for (int index = 0; index < 4; index++) {
        Frame frame{index % 2, index < 2 ? 8 : 10};
        assert(r266_decoder_set_buffers(decoder.get(), Frame::lend, &frame) == R266_OK);
        assert(r266_decoder_send(decoder.get(), packets[index]->data, packets[index]->size, true, 0, 0) == R266_OK);
        R266Picture *picture;
        assert(r266_decoder_receive(decoder.get(), &picture) == R266_OK && picture->buffer->user == &frame && !picture->planes[0]);
        assert(picture->video->frame_rate[0] == 50 && picture->video->matrix == 1);
        const R266Picture *expected = packets[index]->reconstruction;
        for (int plane = 0, side = SIDE; plane < 3; plane++, side = SIDE / 2) {
            for (int at = 0; at < side * side; at++) {
                int sample = expected->planes[plane][at / side * expected->strides[plane] / 2 + at % side];
                int converted = index < 2 ? std::min((sample + 2) / 4, 255) : index == 2 ? sample : sample << 6;
                assert(frame.at(plane, at % side, at / side) == converted);
            }
        }
        r266_picture_free(picture);
    }
}

int main() {
    list_options_and_versions();
    force_a_qp();
    decode_into_own_buffers();
    std::thread other(parse_byte_by_byte);
    seek_in_mp4();
    other.join();
    change_quality_live();
    rows_run_upwards();
    layers_and_losses();
    two_passes();
    extended_profile();
}
