/*
 * A whole call between two endpoints, in virtual time. The link loses 2% of the packets, and its
 * rate drops from 2 Mbit/s to 500 kbit/s and comes back. The frames are fakes that the viewer can
 * check byte by byte. An app has the same loop, with sockets, a clock and a codec.
 *
 *     cc loopback.c $(pkg-config --cflags --libs vtrate) -o loopback && ./loopback
 */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <vtrate.h>

#define MS INT64_C(1000)
#define SECOND (1000 * MS)
#define START (86400 * SECOND) /* A monotonic clock has any origin. */
#define PHASE (6 * SECOND)     /* Fast, slow, and fast again. */
#define END (START + 3 * PHASE)
#define FPS 30
#define FRAMES (3 * PHASE / SECOND * FPS)
#define SLOTS 512

static void expect(int condition, const char *problem) {
    if (!condition) {
        fprintf(stderr, "loopback: %s\n", problem);
        exit(EXIT_FAILURE);
    }
}

/* Whether the library had something to hand out. An error ends the program. */
static int got(vtrate_status status) {
    expect(status >= 0, vtrate_last_error());
    return status == VTRATE_OK;
}

/* The link: a bottleneck with 300 ms of queue, and 25 ms of delay behind it. */

typedef struct {
    struct {
        int64_t due_us;
        size_t size;
        uint8_t data[1200];
    } slots[SLOTS];
    unsigned first, count;
    int64_t free_us;
    uint32_t random;
} link_t;

static int64_t capacity_bps(int64_t now) { return (now - START) / PHASE == 1 ? 500000 : 2000000; }

static void link_send(link_t *link, int64_t now, const vtrate_datagram *datagram) {
    link->random = link->random * 1664525u + 1013904223u;
    if ((link->random >> 16) % 100 < 2 || link->free_us - now > 300 * MS || link->count == SLOTS)
        return;
    unsigned slot = (link->first + link->count++) % SLOTS;
    int64_t bits = 8 * (int64_t)(datagram->size + 28);
    link->free_us = (link->free_us > now ? link->free_us : now) + bits * SECOND / capacity_bps(now);
    expect(datagram->size <= sizeof link->slots[slot].data, "a packet is too large");
    link->slots[slot].due_us = link->free_us + 25 * MS;
    link->slots[slot].size = datagram->size;
    memcpy(link->slots[slot].data, datagram->data, datagram->size);
}

static int64_t link_due(const link_t *link) {
    return link->count ? link->slots[link->first].due_us : INT64_MAX;
}

static void link_deliver(link_t *link, int64_t now, vtrate_endpoint *to) {
    for (; link_due(link) <= now; link->first = (link->first + 1) % SLOTS, link->count--) {
        vtrate_datagram datagram = {.struct_size = sizeof datagram,
                                    .data = link->slots[link->first].data,
                                    .size = link->slots[link->first].size};
        got(vtrate_endpoint_handle_datagram(to, now, &datagram));
    }
}

/* The codec: one H.264 NAL unit that holds its own number, and filler that follows from that. */

static struct {
    size_t size;
    int64_t captured_us;
} encoded[FRAMES];
static int encoded_count;

static void fake_frame(uint8_t *data, int number, vtrate_frame_kind kind) {
    memcpy(data, kind == VTRATE_FRAME_KIND_KEY ? "\0\0\0\1\x65\x88" : "\0\0\0\1\x41\x88", 6);
    data[6] = (uint8_t)(1 + number / 255);
    data[7] = (uint8_t)(1 + number % 255);
    for (size_t i = 8; i < encoded[number].size; i++)
        data[i] = (uint8_t)(1 + ((size_t)number + i) % 255);
}

static uint8_t scratch[1 << 18];

static void capture(vtrate_endpoint *sender, int64_t now) {
    vtrate_budget budget = {.struct_size = sizeof budget};
    if (!got(vtrate_endpoint_frame_budget(sender, now, &budget)))
        return; /* Skip this capture. */
    expect(budget.size_bytes <= sizeof scratch, "a budget is too large");
    vtrate_frame frame = {.struct_size = sizeof frame,
                          .kind = budget.kind,
                          .data = scratch,
                          .size = budget.size_bytes > 8 ? budget.size_bytes : 8,
                          .captured_us = now};
    encoded[encoded_count].size = frame.size;
    encoded[encoded_count].captured_us = now;
    fake_frame(scratch, encoded_count++, frame.kind);
    got(vtrate_endpoint_send_video(sender, now, &frame));
}

/* The viewer. It measures the second half of each phase, when the rate has settled. */

static int last_number = -1, shown, peer_left;
static int64_t settled_bits[3], oldest_us;

static void watch(const vtrate_event *event, int64_t now) {
    peer_left |= event->kind == VTRATE_EVENT_KIND_PEER_LEFT;
    if (event->kind != VTRATE_EVENT_KIND_VIDEO)
        return;
    expect(event->size >= 8, "a frame is cut short");
    int number = (event->data[6] - 1) * 255 + event->data[7] - 1;
    expect(number > last_number && number < encoded_count, "a frame is out of order");
    expect(number == last_number + 1 || event->frame_kind == VTRATE_FRAME_KIND_KEY,
           "a frame lacks its reference");
    fake_frame(scratch, number, event->frame_kind);
    expect(event->size == encoded[number].size && memcmp(event->data, scratch, event->size) == 0,
           "a frame has changed");
    last_number = number;
    shown += event->presentation == VTRATE_PRESENTATION_SHOW;

    int64_t since_start = encoded[number].captured_us - START, age = now - START - since_start;
    if (since_start % PHASE >= PHASE / 2) {
        settled_bits[since_start / PHASE] += 8 * (int64_t)event->size;
        oldest_us = age > oldest_us ? age : oldest_us;
    }
}

/* Does what is due at one end, and says when more is. */
static int64_t drive(vtrate_endpoint *end, int64_t now, link_t *in, link_t *out) {
    link_deliver(in, now, end);
    got(vtrate_endpoint_handle_timeout(end, now));

    vtrate_datagram datagram = {.struct_size = sizeof datagram};
    while (got(vtrate_endpoint_poll_transmit(end, now, &datagram)))
        link_send(out, now, &datagram);

    vtrate_event event = {.struct_size = sizeof event};
    while (got(vtrate_endpoint_poll_event(end, &event)))
        watch(&event, now);

    int64_t due = INT64_MAX;
    vtrate_status status = vtrate_endpoint_poll_timeout(end, &due);
    if (status != VTRATE_ERROR_CLOSED)
        got(status);
    return due;
}

static int64_t earlier(int64_t one, int64_t other) { return one < other ? one : other; }

int main(void) {
    static link_t forth = {.random = 1}, back = {.random = 2};
    vtrate_config config = {.struct_size = sizeof config, .camera_fps = FPS};
    vtrate_endpoint *sender, *viewer;
    got(vtrate_endpoint_new(&config, 1, START, &sender));
    got(vtrate_endpoint_new(&config, 2, START, &viewer));

    /* After the last capture, the sender waits a second for its frames to arrive and hangs up. */
    int64_t captures = 0, next_capture = START, hang_up = END + SECOND;
    for (int64_t now = START; now < END + 2 * SECOND;) {
        if (now >= next_capture) {
            capture(sender, now);
            next_capture = ++captures < FRAMES ? START + captures * SECOND / FPS : INT64_MAX;
        }
        if (now >= hang_up) {
            got(vtrate_endpoint_close(sender, now));
            hang_up = INT64_MAX;
        }
        int64_t due = drive(sender, now, &back, &forth);
        due = earlier(due, drive(viewer, now, &forth, &back));
        due = earlier(due, earlier(link_due(&forth), link_due(&back)));
        now = earlier(due, earlier(next_capture, hang_up));
    }

    vtrate_stats stats = {.struct_size = sizeof stats};
    got(vtrate_endpoint_stats(viewer, &stats));
    vtrate_endpoint_free(sender);
    vtrate_endpoint_free(viewer);

    int kbps[3];
    for (int phase = 0; phase < 3; phase++) {
        int64_t bps = settled_bits[phase] * SECOND / (PHASE / 2);
        int64_t capacity = capacity_bps(START + phase * PHASE);
        expect(bps > capacity * 6 / 10 && bps < capacity, "the rate does not follow the link");
        kbps[phase] = (int)(bps / 1000);
    }
    expect(shown > FRAMES * 9 / 10, "too few frames were shown");
    expect(oldest_us < 300 * MS, "the picture is too old");
    expect(stats.packets_repaired > stats.packets_lost / 2, "too few losses were repaired");
    expect(peer_left, "the goodbye did not arrive");
    printf("%d of %d frames shown intact at %d, %d and %d kbit/s; %d packets repaired\n", shown,
           (int)FRAMES, kbps[0], kbps[1], kbps[2], (int)stats.packets_repaired);
    return EXIT_SUCCESS;
}
