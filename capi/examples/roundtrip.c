// Encodes a moving pattern to the file that its argument names, decodes each packet, and prints the PSNR.
//
//   cc roundtrip.c $(pkg-config --cflags --libs r266) -lm -o roundtrip && ./roundtrip out.266

#include <math.h>
#include <r266.h>
#include <stdio.h>
#include <stdlib.h>

enum { WIDTH = 128, HEIGHT = 96, PICTURES = 10 };

static R266Status check(R266Status status) {
    if (status < 0) {
        fprintf(stderr, "r266: %s\n", r266_error_message());
        exit(1);
    }
    return status;
}

static uint8_t pattern(int x, int y, int64_t time) {
    return (uint8_t)(128 + 100 * sin((double)(x + 2 * time) / 9) * cos(y / 7.0));
}

static void send_picture(R266Encoder *encoder, int64_t time) {
    static uint8_t luma[HEIGHT][WIDTH], chroma[HEIGHT / 2][WIDTH / 2];
    for (int y = 0; y < HEIGHT; y++) {
        for (int x = 0; x < WIDTH; x++) {
            luma[y][x] = pattern(x, y, time);
            chroma[y / 2][x / 2] = 128;
        }
    }
    R266Input input;
    check(r266_input_init(&input, sizeof input));
    input.planes[0] = luma;
    input.planes[1] = input.planes[2] = chroma;
    input.strides[0] = sizeof luma[0];
    input.strides[1] = input.strides[2] = sizeof chroma[0];
    input.pts = time;
    check(r266_encoder_send(encoder, &input));
}

// Returns the number of pictures that were ready, and adds their squared luma error to `error`.
static int receive_pictures(R266Decoder *decoder, double *error) {
    int count = 0;
    for (R266Picture *picture; check(r266_decoder_receive(decoder, &picture)) == R266_OK; count++) {
        for (int y = 0; y < HEIGHT; y++) {
            const uint16_t *row = picture->planes[0] + y * picture->strides[0] / 2;
            for (int x = 0; x < WIDTH; x++) *error += pow(row[x] - pattern(x, y, picture->pts), 2);
        }
        r266_picture_free(picture);
    }
    return count;
}

int main(int argc, char **argv) {
    FILE *file = argc == 2 ? fopen(argv[1], "wb") : NULL;
    if (!file) {
        fprintf(stderr, "usage: roundtrip OUT.266, where that can be written\n");
        return 2;
    }

    R266Video video;
    check(r266_video_init(&video, sizeof video));
    video.width = WIDTH;
    video.height = HEIGHT;
    video.frame_rate[0] = 25;
    video.frame_rate[1] = 1;
    R266Encoder *encoder = r266_encoder_new();
    check(r266_encoder_set(encoder, "preset", "fast"));
    check(r266_encoder_set(encoder, "crf", "24"));
    check(r266_encoder_open(encoder, &video, R266_FRAMING_ANNEX_B));
    R266Decoder *decoder = r266_decoder_new();
    check(r266_decoder_open(decoder));

    int decoded = 0;
    double error = 0;
    for (int time = 0; time <= PICTURES; time++) {
        if (time < PICTURES) {
            send_picture(encoder, time);
        } else {
            check(r266_encoder_drain(encoder));
        }
        for (R266Packet *packet; check(r266_encoder_receive(encoder, &packet)) == R266_OK;) {
            fwrite(packet->data, 1, packet->size, file);
            check(r266_decoder_send(decoder, packet->data, packet->size, true, packet->pts, 0));
            r266_packet_free(packet);
            decoded += receive_pictures(decoder, &error);
        }
    }
    check(r266_decoder_drain(decoder));
    decoded += receive_pictures(decoder, &error);
    r266_encoder_free(encoder);
    r266_decoder_free(decoder);
    if (ferror(file) || fclose(file)) {
        perror(argv[1]);
        return 1;
    }
    double psnr = 10 * log10(255.0 * 255 * WIDTH * HEIGHT * decoded / error);
    printf("r266 %s: %d pictures, %.1f dB\n", r266_version(), decoded, psnr);
    return 0;
}
