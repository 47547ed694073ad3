/*
 * Calls `vtrate call` with SDP and SRTP, and sends it a moving picture that libx264 encodes to each
 * budget. The offer and the answer travel as files; an app would put them in its INVITE.
 *
 *     cc x264_call.c $(pkg-config --cflags --libs vtrate x264) -o x264_call
 *     vtrate call --bind 127.0.0.1:5008 --read-offer o.sdp --write-answer a.sdp --out - | ffplay - &
 *     ./x264_call 127.0.0.1:5004 o.sdp a.sdp 10
 */

#define _POSIX_C_SOURCE 200809L

#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <vtrate.h>
#include <x264.h>

#define WIDTH 640
#define HEIGHT 360
#define FPS 30
#define SECOND INT64_C(1000000)

static void expect(int condition, const char *problem) {
    if (!condition) {
        fprintf(stderr, "x264_call: %s\n", problem);
        exit(EXIT_FAILURE);
    }
}

/* Whether the library had something to hand out. An error ends the program. */
static int got(vtrate_status status) {
    expect(status >= 0, vtrate_last_error());
    return status == VTRATE_OK;
}

/* The offer holds the keys, so only its owner may read it. It appears whole or not at all. */
static void write_offer(const char *path, const char *offer) {
    char draft[4096];
    snprintf(draft, sizeof draft, "%s.draft", path);
    int file = open(draft, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    expect(file >= 0 && dprintf(file, "%s", offer) > 0 && close(file) == 0 && rename(draft, path) == 0,
           "cannot write the offer");
}

static const char *read_answer(const char *path) {
    static char answer[1 << 16];
    FILE *file;
    for (int tries = 0; !(file = fopen(path, "r")); tries++) {
        expect(tries < 3000, "no answer has come in 30 s");
        nanosleep(&(struct timespec){.tv_nsec = 10000000}, NULL);
    }
    answer[fread(answer, 1, sizeof answer - 1, file)] = '\0';
    fclose(file);
    return answer;
}

/* A grain that scrolls and flickers, so that there is always more detail than the rate allows. */
static void film(x264_image_t *image, int time) {
    for (int y = 0; y < HEIGHT; y++) {
        for (int x = 0; x < WIDTH; x++) {
            uint32_t grain = (uint32_t)((x + 2 * time) / 4 * 7919 + y / 4 * 104729) * 2654435761u;
            uint32_t flicker = (grain ^ (uint32_t)time * 40503u) * 2246822519u;
            image->plane[0][y * image->i_stride[0] + x] =
                (uint8_t)(40 + (uint32_t)y / 4 + (grain >> 26) + (flicker >> 29));
        }
    }
    for (int plane = 1; plane < 3; plane++)
        memset(image->plane[plane], plane == 1 ? 150 : 110, (size_t)image->i_stride[plane] * HEIGHT / 2);
}

/* A buffer of one budget makes x264 aim each frame at it. It counts in kilobits. */
static void follow(x264_param_t *settings, const vtrate_budget *budget) {
    settings->rc.i_bitrate = settings->rc.i_vbv_max_bitrate = (int)(budget->rate_bps / 1000 + 1);
    settings->rc.i_vbv_buffer_size = (int)(budget->size_bytes * 8 / 1000 + 1);
    settings->i_slice_max_size =
        budget->codec == VTRATE_CODEC_H264_SINGLE_NAL ? (int)budget->max_slice_bytes : 0;
}

static x264_t *open_encoder(x264_param_t *settings, const vtrate_budget *budget) {
    x264_param_default_preset(settings, "veryfast", "zerolatency");
    settings->i_width = WIDTH;
    settings->i_height = HEIGHT;
    settings->i_fps_num = FPS;
    settings->i_fps_den = 1;
    settings->i_threads = 1;
    settings->i_log_level = X264_LOG_ERROR;
    settings->i_keyint_max = X264_KEYINT_MAX_INFINITE; /* Budgets say when one is needed. */
    settings->i_scenecut_threshold = 0;
    settings->rc.i_rc_method = X264_RC_ABR;
    follow(settings, budget);
    x264_param_apply_profile(settings, "baseline");
    x264_t *encoder = x264_encoder_open(settings);
    expect(encoder != NULL, "x264 refuses its settings");
    return encoder;
}

static int64_t now_of(const vtrate_session *session) {
    int64_t now;
    got(vtrate_session_now(session, &now));
    return now;
}

/* Reads events until the next capture is due. An app would also decode the peer's video here. */
static int peer_stays_until(const vtrate_session *session, int64_t due) {
    vtrate_event event = {.struct_size = sizeof event};
    for (int64_t now; (now = now_of(session)) < due;) {
        if (!got(vtrate_session_next_event(session, due - now, &event)))
            continue;
        if (event.kind == VTRATE_EVENT_KIND_PEER_LEFT || event.kind == VTRATE_EVENT_KIND_PEER_SILENT)
            return 0;
        if (event.kind == VTRATE_EVENT_KIND_RATE_CHANGED)
            fprintf(stderr, "%5u kbit/s, %s\n", event.rate_bps / 1000, (const char *)event.data);
    }
    return 1;
}

int main(int argc, char **argv) {
    expect(argc == 5 && atoi(argv[4]) > 0 && atoi(argv[4]) <= 86400,
           "usage: x264_call ADDRESS OFFER_FILE ANSWER_FILE SECONDS");
    vtrate_config config = {.struct_size = sizeof config,
                            .video_direction = VTRATE_DIRECTION_SEND_ONLY,
                            .camera_fps = FPS};
    vtrate_session_config where = {.struct_size = sizeof where, .address = argv[1]};
    vtrate_session *session;
    got(vtrate_session_new(&config, &where, &session));

    char *offer;
    got(vtrate_session_offer(session, &offer));
    remove(argv[3]); /* An earlier call's answer. */
    write_offer(argv[2], offer);
    vtrate_string_free(offer);
    got(vtrate_session_accept(session, read_answer(argv[3])));

    x264_param_t settings;
    x264_picture_t picture, result;
    x264_t *encoder = NULL;
    expect(x264_picture_alloc(&picture, X264_CSP_I420, WIDTH, HEIGHT) == 0, "out of memory");
    int64_t start = now_of(session), offered = 0, made = 0;
    for (int time = 0; time < atoi(argv[4]) * FPS; time++) {
        if (!peer_stays_until(session, start + time * SECOND / FPS))
            break;
        vtrate_budget budget = {.struct_size = sizeof budget};
        vtrate_frame frame = {.struct_size = sizeof frame, .captured_us = now_of(session)};
        if (!got(vtrate_session_frame_budget(session, &budget)))
            continue; /* Skip this capture. */

        encoder = encoder ? encoder : open_encoder(&settings, &budget);
        follow(&settings, &budget);
        expect(x264_encoder_reconfig(encoder, &settings) == 0, "x264 refuses the rate");
        film(&picture.img, time);
        picture.i_pts = time;
        picture.i_type = budget.kind == VTRATE_FRAME_KIND_DELTA ? X264_TYPE_AUTO : X264_TYPE_IDR;
        x264_nal_t *units;
        int count, size = x264_encoder_encode(encoder, &units, &count, &picture, &result);
        expect(size > 0, "x264 gave no frame");

        frame.kind = result.b_keyframe ? VTRATE_FRAME_KIND_KEY : VTRATE_FRAME_KIND_DELTA;
        frame.data = units[0].p_payload; /* The units lie one after another. */
        frame.size = (size_t)size;
        got(vtrate_session_send_video(session, &frame));
        offered += budget.size_bytes;
        made += size;
    }
    expect(encoder != NULL, "the peer took no video");
    peer_stays_until(session, now_of(session) + SECOND / 2); /* The last frames are on their way. */

    vtrate_stats stats = {.struct_size = sizeof stats};
    got(vtrate_session_stats(session, &stats));
    printf("%d frames sent, which filled %d%% of their budgets; %u kbit/s at the end\n",
           (int)stats.frames_sent, (int)(100 * made / offered), stats.target_bps / 1000);
    got(vtrate_session_close(session));
    vtrate_session_free(session);
    x264_encoder_close(encoder);
    x264_picture_clean(&picture);
    return EXIT_SUCCESS;
}
