/*
 * libvtrate keeps a video call sharp and live when the link changes. Take one of three depths:
 *
 *   vtrate_controller  The rate controller alone, for an app that keeps its RTP stack.
 *   vtrate_endpoint    RTP, RTCP, repair and playout, driven by the app's sockets and clock.
 *   vtrate_session     A whole call on a thread of its own, with UDP, SDP and SRTP.
 *
 * Errors. A negative vtrate_status is an error, and vtrate_last_error() names its cause. A null
 * pointer or a bad value is an error that changes nothing. Only the *_free functions take NULL.
 *
 * Structs. Zero a struct, whether the library reads or fills it, and set its struct_size:
 *
 *   vtrate_config config = {.struct_size = sizeof config};
 *
 * A field that is zero takes its default. Later releases add fields only at the end, so a built
 * program keeps working. They may add values to the enums that the library hands out, so give each
 * switch a default. A field that an older library does not know is an error unless it is zero.
 *
 * Buffers. What the app passes in stays the app's: the library has copied it when the function
 * returns. What the library hands out stays the library's, is read-only, and lasts as long as its
 * function says. The one exception is SDP text, which the app frees with vtrate_string_free().
 * Text is UTF-8 and ends with a NUL.
 *
 * Threads. A controller or an endpoint may pass from thread to thread, but only one may use it at a
 * time. Any threads may use a session at once, but only one may read its events. No call may
 * overlap or follow a handle's *_free. The library never calls the app.
 *
 * Units. Times are in microseconds. A controller and an endpoint go by any monotonic clock of the
 * app's that reads from 0 to 2^52; a session by vtrate_session_now(). Rates are in bits per second
 * and count IP, UDP and RTP headers, except those that are meant for an encoder.
 *
 * This file is generated from crates/vtrate-c/src. Licence: MIT or Apache-2.0.
 */

#ifndef VTRATE_H
#define VTRATE_H

#include <stddef.h>
#include <stdint.h>

// An enum whose size does not depend on the compiler.
#ifdef __cplusplus
#define VTRATE_ENUM(name, integer) enum name : integer
#else
#define VTRATE_ENUM(name, integer) typedef integer name; enum name
#endif

// The limit of a peer that has lifted its limit.
#define VTRATE_NO_LIMIT 4294967295

// For `vtrate_config.features`: `a=rtcp-fb` with `ccm tmmbr`.
#define VTRATE_FEATURE_TMMBR 1

// `goog-remb`.
#define VTRATE_FEATURE_REMB 2

// `nack`.
#define VTRATE_FEATURE_NACK 4

// `nack pli`.
#define VTRATE_FEATURE_PLI 8

// `ccm fir`.
#define VTRATE_FEATURE_FIR 16

// `ack ccfb`, RFC 8888.
#define VTRATE_FEATURE_CCFB 32

// `transport-cc`.
#define VTRATE_FEATURE_TRANSPORT_CC 64

// `a=rtcp-rsize`.
#define VTRATE_FEATURE_REDUCED_SIZE 128

// `a=rtcp-xr:rcvr-rtt`.
#define VTRATE_FEATURE_RECEIVER_RTT 256

// An RTCP APP packet, by which two vtrate ends agree on parity and recovery frames. Other stacks ignore it.
#define VTRATE_FEATURE_ANNOUNCE 512

// In place of a time that is not known.
#define VTRATE_NO_TIME -1

// A timeout that never ends.
#define VTRATE_FOREVER -1

// How a function ended. Errors are negative.
VTRATE_ENUM(vtrate_status, int32_t) {
    // It did what was asked.
    VTRATE_OK = 0,
    // It has nothing to hand out now. This is no error.
    VTRATE_NONE = 1,
    // A pointer is null.
    VTRATE_ERROR_NULL = -1,
    // An argument or a field has a bad value.
    VTRATE_ERROR_INVALID = -2,
    // It cannot be done at this point of the call.
    VTRATE_ERROR_STATE = -3,
    // An offer or an answer cannot be used.
    VTRATE_ERROR_SDP = -4,
    // A socket or a thread failed.
    VTRATE_ERROR_SYSTEM = -5,
    // The call has ended.
    VTRATE_ERROR_CLOSED = -6,
    // A bug in the library. Free the handle.
    VTRATE_ERROR_INTERNAL = -7,
};

// The rate controllers.
VTRATE_ENUM(vtrate_method, uint32_t) {
    // Follows per-packet feedback while the peer sends it, else TMMBR or REMB, else receiver reports.
    VTRATE_METHOD_ACK = 0,
    // Follows the peer's TMMBR, and undershoots after a drop.
    VTRATE_METHOD_TMMBR = 1,
};

// The trade between delay and picture quality.
VTRATE_ENUM(vtrate_tradeoff, uint32_t) {
    // For conversation.
    VTRATE_TRADEOFF_BALANCED = 0,
    // Fewer late frames and a softer picture, as for remote control.
    VTRATE_TRADEOFF_DELAY = 1,
    // For a talk or a stream, where a late frame matters less.
    VTRATE_TRADEOFF_QUALITY = 2,
};

// What an RTP packet carries.
VTRATE_ENUM(vtrate_packet, uint32_t) {
    // Anything that takes the next sequence number of the video's SSRC.
    VTRATE_PACKET_VIDEO = 0,
    // Audio.
    VTRATE_PACKET_AUDIO = 1,
    // A retransmission.
    VTRATE_PACKET_REPAIR = 2,
    // Parity or padding on another SSRC.
    VTRATE_PACKET_FILLER = 3,
};

// The two ECN bits of an IP header. An app that leaves them zero has a call without ECN.
VTRATE_ENUM(vtrate_ecn, uint32_t) {
    // Not ECN-capable.
    VTRATE_ECN_NOT_ECT = 0,
    // Capable, as L4S has it.
    VTRATE_ECN_ECT1 = 1,
    // Capable, with a mark standing for a loss.
    VTRATE_ECN_ECT0 = 2,
    // Marked by a queue.
    VTRATE_ECN_CE = 3,
};

// What feedback says of a packet.
VTRATE_ENUM(vtrate_fate, uint32_t) {
    // It arrived.
    VTRATE_FATE_ARRIVED = 0,
    // It is missing.
    VTRATE_FATE_LOST = 1,
};

// News from the modem or the operating system. It is a head start: feedback has the last word.
VTRATE_ENUM(vtrate_hint, uint32_t) {
    // The link now carries about the rate that is given with it.
    VTRATE_HINT_RATE = 0,
    // Packets take another route, as after a handover. The rate is ignored.
    VTRATE_HINT_ROUTE_CHANGED = 1,
};

// Why the rate is what it is.
VTRATE_ENUM(vtrate_reason, uint32_t) {
    // Nothing is known of the link yet.
    VTRATE_REASON_STARTING = 0,
    // The rate rises to find the link's capacity.
    VTRATE_REASON_PROBING = 1,
    // It follows the link's capacity.
    VTRATE_REASON_STEADY = 2,
    // It is under the capacity, to drain a queue.
    VTRATE_REASON_UNDERSHOOT = 3,
    // Packets are lost to congestion.
    VTRATE_REASON_LOSS = 4,
    // Another flow keeps the queue full, and this one holds its share.
    VTRATE_REASON_COMPETING = 5,
    // The peer asked for no more.
    VTRATE_REASON_PEER_LIMIT = 6,
    // The app's maximum is reached.
    VTRATE_REASON_MAX_RATE = 7,
    // The app sends less than it may.
    VTRATE_REASON_APP_LIMITED = 8,
    // Feedback is overdue.
    VTRATE_REASON_NO_FEEDBACK = 9,
    // The video is muted, on hold or paused by the peer.
    VTRATE_REASON_PAUSED = 10,
    // A queue marks packets with ECN.
    VTRATE_REASON_MARKED = 11,
    // A circuit breaker has stopped the video.
    VTRATE_REASON_STOPPED = 12,
    // The link has little or nothing beside the audio.
    VTRATE_REASON_AUDIO_FIRST = 13,
};

// Whether captures are encoded.
VTRATE_ENUM(vtrate_capture, uint32_t) {
    // They are.
    VTRATE_CAPTURE_ENCODE = 0,
    // They are skipped, and repairs wait too.
    VTRATE_CAPTURE_SKIP = 1,
};

// What a controller does about ECN marks.
VTRATE_ENUM(vtrate_marks, uint32_t) {
    // Nothing, so packets must leave as VTRATE_ECN_NOT_ECT.
    VTRATE_MARKS_IGNORED = 0,
    // It slows down for them, so packets may leave as ECN-capable.
    VTRATE_MARKS_ANSWERED = 1,
};

// How this end knows what the peer supports.
VTRATE_ENUM(vtrate_agreement, uint32_t) {
    // It does not. It uses what a peer can safely ignore, and all else once the peer proves to be vtrate.
    VTRATE_AGREEMENT_ASSUMED = 0,
    // The app's own SDP has agreed on `features`, and on RTX if it has a payload type.
    VTRATE_AGREEMENT_NEGOTIATED = 1,
};

// A video payload format.
VTRATE_ENUM(vtrate_codec, uint32_t) {
    // H.264 in packetization mode 1.
    VTRATE_CODEC_H264 = 0,
    // H.264 in packetization mode 0, where each NAL unit must fit in one packet.
    VTRATE_CODEC_H264_SINGLE_NAL = 1,
    // H.265.
    VTRATE_CODEC_H265 = 2,
    // VP8.
    VTRATE_CODEC_VP8 = 3,
    // No video: a voice call.
    VTRATE_CODEC_NONE = 4,
};

// Which ways a stream flows, as seen from this end.
VTRATE_ENUM(vtrate_direction, uint32_t) {
    // Both ways.
    VTRATE_DIRECTION_SEND_RECV = 0,
    // Only to the peer.
    VTRATE_DIRECTION_SEND_ONLY = 1,
    // Only from the peer, as in a mute.
    VTRATE_DIRECTION_RECV_ONLY = 2,
    // Neither way, as on hold. RTCP still flows.
    VTRATE_DIRECTION_INACTIVE = 3,
};

// How the app's H.264 or H.265 encoder sets NAL units apart. Received frames are always Annex B.
VTRATE_ENUM(vtrate_framing, uint32_t) {
    // By start codes.
    VTRATE_FRAMING_ANNEX_B = 0,
    // By a big-endian length of four bytes, as VideoToolbox does.
    VTRATE_FRAMING_LENGTH_PREFIXED = 1,
};

// What a video frame is predicted from.
VTRATE_ENUM(vtrate_frame_kind, uint32_t) {
    // The frames before it.
    VTRATE_FRAME_KIND_DELTA = 0,
    // Nothing. For H.264 and H.265, put the parameter sets in front of it.
    VTRATE_FRAME_KIND_KEY = 1,
    // Only the long-term reference that `confirmed_us` names. Only an encoder that keeps such
    // references is asked for one, and it may answer with a keyframe.
    VTRATE_FRAME_KIND_RECOVERY = 2,
};

// For how long the codec keeps a frame's picture to predict from.
VTRATE_ENUM(vtrate_retention, uint32_t) {
    // For the next few frames.
    VTRATE_RETENTION_SHORT_TERM = 0,
    // Until the encoder replaces it, or makes a keyframe.
    VTRATE_RETENTION_LONG_TERM = 1,
};

// How far to the right a viewer turns a picture.
VTRATE_ENUM(vtrate_rotation, uint32_t) {
    // It is upright.
    VTRATE_ROTATION_NONE = 0,
    // By 90 degrees.
    VTRATE_ROTATION_QUARTER = 1,
    // By 180.
    VTRATE_ROTATION_HALF = 2,
    // By 270.
    VTRATE_ROTATION_THREE_QUARTERS = 3,
};

// The port of a datagram. An app with one socket may ignore it, and leave it zero.
VTRATE_ENUM(vtrate_port, uint32_t) {
    // The one that all streams share. It is never handed out.
    VTRATE_PORT_SHARED = 0,
    // The video's, for RTP.
    VTRATE_PORT_VIDEO_RTP = 1,
    // The video's, for RTCP.
    VTRATE_PORT_VIDEO_RTCP = 2,
    // The audio's, for RTP.
    VTRATE_PORT_AUDIO_RTP = 3,
    // The audio's, for RTCP.
    VTRATE_PORT_AUDIO_RTCP = 4,
};

// Why the socket did not take a datagram. Other errors say nothing of the link.
VTRATE_ENUM(vtrate_refusal, uint32_t) {
    // EWOULDBLOCK or ENOBUFS: the rate falls.
    VTRATE_REFUSAL_FULL = 0,
    // EMSGSIZE: packets shrink.
    VTRATE_REFUSAL_TOO_LARGE = 1,
};

// What has happened. Ignore a kind that the app does not know.
VTRATE_ENUM(vtrate_event_kind, uint32_t) {
    // A video frame is due. Decode every one, in order.
    VTRATE_EVENT_KIND_VIDEO = 1,
    // An audio frame is due. While the delay moves they come up to 25% faster or 15% slower, so stretch them.
    VTRATE_EVENT_KIND_AUDIO = 2,
    // The peer has pressed the key in `data` for `duration_us`.
    VTRATE_EVENT_KIND_DTMF = 3,
    // The rate to send at is now `rate_bps`, for the reason in `data`.
    VTRATE_EVENT_KIND_RATE_CHANGED = 4,
    // The audio encoder should now make `rate_bps`.
    VTRATE_EVENT_KIND_AUDIO_RATE = 5,
    // RTCP brings no keyframe: ask by other means, such as a SIP INFO (RFC 5168).
    VTRATE_EVENT_KIND_KEYFRAME_NEEDED = 6,
    // The peer's video has begun, or begun again.
    VTRATE_EVENT_KIND_PEER_JOINED = 7,
    // The peer has said goodbye.
    VTRATE_EVENT_KIND_PEER_LEFT = 8,
    // Nothing has come from the peer for 15 s.
    VTRATE_EVENT_KIND_PEER_SILENT = 9,
    // It is heard again.
    VTRATE_EVENT_KIND_PEER_RETURNED = 10,
    // No picture has come for 2 s, for the reason in `data`.
    VTRATE_EVENT_KIND_NO_PICTURE = 11,
    // A circuit breaker has stopped this end's `media`, for the reason in `data`.
    VTRATE_EVENT_KIND_MEDIA_STOPPED = 12,
    // That stream is sent again.
    VTRATE_EVENT_KIND_MEDIA_RESUMED = 13,
};

// The streams of a call.
VTRATE_ENUM(vtrate_media, uint32_t) {
    // The video.
    VTRATE_MEDIA_VIDEO = 0,
    // The audio.
    VTRATE_MEDIA_AUDIO = 1,
};

// What to do with a decoded picture.
VTRATE_ENUM(vtrate_presentation, uint32_t) {
    // Show it now.
    VTRATE_PRESENTATION_SHOW = 0,
    // Keep it only as a reference: it came late, and a newer one follows at once.
    VTRATE_PRESENTATION_DECODE_ONLY = 1,
};

// Whether a viewer also mirrors it.
VTRATE_ENUM(vtrate_flip, uint32_t) {
    // No.
    VTRATE_FLIP_NONE = 0,
    // It swaps left and right.
    VTRATE_FLIP_HORIZONTAL = 1,
};

// Whether a call must be encrypted. SRTP's keys travel in the SDP, so that needs a secure channel.
VTRATE_ENUM(vtrate_srtp, uint32_t) {
    // Offer SRTP, and refuse a call without.
    VTRATE_SRTP_REQUIRED = 0,
    // Offer plain RTP, and use SRTP if the peer offers it.
    VTRATE_SRTP_OPTIONAL = 1,
};

// Where media goes.
VTRATE_ENUM(vtrate_route, uint32_t) {
    // To the address that the peer named.
    VTRATE_ROUTE_SIGNALLED = 0,
    // To where the peer's media really comes from, as for a peer behind a NAT.
    VTRATE_ROUTE_LATCHED = 1,
};

// A rate controller for one call. Tell it of each packet that leaves and of all feedback, and ask
// it before each frame and after feedback.
typedef struct vtrate_controller vtrate_controller;

// One end of a call, with no socket, clock or thread of its own.
//
// After any function that takes `now_us`, empty vtrate_endpoint_poll_transmit() and
// vtrate_endpoint_poll_event(). Then sleep until vtrate_endpoint_poll_timeout(), or the next
// datagram or capture. A `now_us` that lies before an earlier one counts as that one.
typedef struct vtrate_endpoint vtrate_endpoint;

// One end of a call over UDP, on a thread of its own.
//
// It starts with vtrate_session_offer() and vtrate_session_accept(), with vtrate_session_answer(), or
// with vtrate_session_connect(). Until then the functions for media give VTRATE_ERROR_STATE.
// Only vtrate_session_next_event(), vtrate_session_close() and vtrate_session_free() wait.
typedef struct vtrate_session vtrate_session;

// The range of rates to send at, within 10,000 to 100,000,000. This struct will not grow.
typedef struct vtrate_limits {
    // The lowest rate at which frames are encoded; on a slower link, captures are skipped.
    // By default 150,000, or less if the other two are.
    uint32_t min_bps;
    // The rate before anything is known of the link. By default the lowest.
    uint32_t start_bps;
    // The highest rate. By default 2,500,000, or more if the other two are.
    uint32_t max_bps;
} vtrate_limits;

// The settings of a controller.
typedef struct vtrate_controller_config {
    // sizeof this struct.
    uint32_t struct_size;
    // Which controller.
    vtrate_method method;
    // Delay against quality.
    vtrate_tradeoff tradeoff;
    // The rates to send at.
    struct vtrate_limits limits;
} vtrate_controller_config;

// An RTP packet that has left.
typedef struct vtrate_sent {
    // sizeof this struct.
    uint32_t struct_size;
    // What it carries.
    vtrate_packet kind;
    // Its size with all headers, from 1 to 65,535.
    uint32_t size_bytes;
    // Any label that it shares with the packets that it waited behind in the pacer, such as the
    // frame's RTP timestamp. The link's capacity is read from how such packets spread out.
    uint32_t burst;
    // The codepoint that it left with.
    vtrate_ecn ecn;
    // Counts the packets of all streams as they leave, and wraps: the transport-wide sequence number.
    uint16_t number;
    // Its RTP sequence number, if it is VTRATE_PACKET_VIDEO.
    uint16_t rtp_seq;
} vtrate_sent;

// One packet in a report of transport-cc or RFC 8888.
typedef struct vtrate_feedback {
    // sizeof this struct.
    uint32_t struct_size;
    // The `number` that it was sent with. Only the low 16 bits count.
    uint32_t number;
    // What became of it.
    vtrate_fate fate;
    // The codepoint that it arrived with.
    vtrate_ecn ecn;
    // When it arrived, on the peer's clock, which has any origin and must not wrap.
    int64_t arrived_us;
} vtrate_feedback;

// An RTCP report block about the video.
typedef struct vtrate_report {
    // sizeof this struct.
    uint32_t struct_size;
    // Its fraction lost, from 0 to 255.
    uint16_t fraction_lost;
    // The low half of its highest sequence number.
    uint16_t highest_seq;
    // Its jitter.
    int64_t jitter_us;
    // The round-trip time that it shows, or 0.
    int64_t rtt_us;
    // When the sender report that its LSR names was sent, or 0.
    int64_t sender_report_us;
} vtrate_report;

// The app's sender at the moment of a decision.
typedef struct vtrate_sender {
    // sizeof this struct.
    uint32_t struct_size;
    // What its audio takes.
    uint32_t audio_bps;
    // The time between captures. By default a thirtieth of a second.
    int64_t frame_interval_us;
    // The smoothed round-trip time, or 0.
    int64_t rtt_us;
    // How long the oldest packet in its pacer has waited.
    int64_t queue_delay_us;
    // What waits there.
    uint64_t queued_bytes;
} vtrate_sender;

// How to send from now on.
typedef struct vtrate_decision {
    // sizeof this struct.
    uint32_t struct_size;
    // The rate for video, repairs and audio together. Under the app's minimum, encode at the
    // minimum and skip captures to average this.
    uint32_t target_bps;
    // Why.
    vtrate_reason reason;
    // Whether to encode captures.
    vtrate_capture capture;
    // The rate at which the packets of a frame leave.
    uint32_t pacing_bps;
    // Cut each frame into at least this many packets, if it has 200 bytes for each.
    uint32_t min_packets;
    // If not 0, send at least this much now, once, as padding if no media waits. After an outage
    // only that shows that the link is back.
    uint32_t probe_bytes;
    // The rate of that probe.
    uint32_t probe_bps;
    // Fill up to this rate with padding.
    uint32_t padding_bps;
    // Whether packets may be ECN-capable.
    vtrate_marks marks;
} vtrate_decision;

// The payload types of one format. This struct will not grow.
typedef struct vtrate_payload_types {
    // On the packets that this end sends.
    uint16_t send;
    // On those that it receives. By default the same.
    uint16_t receive;
} vtrate_payload_types;

// The settings of one end of a call. With all at zero it sends and receives H.264, and talks to
// another vtrate end or a common peer with no signalling.
//
// A session's SDP settles the payload types, the extensions' numbers and the features by itself.
typedef struct vtrate_config {
    // sizeof this struct.
    uint32_t struct_size;
    // Which rate controller.
    vtrate_method method;
    // Delay against quality.
    vtrate_tradeoff tradeoff;
    // The rates to send at.
    struct vtrate_limits limits;
    // The largest RTP or RTCP packet before encryption, from 200 to 9,000. By default 1,200.
    uint32_t max_packet_bytes;
    // What the layers under RTP add to a packet, up to 500. By default the 28 of UDP over IPv4.
    // A session knows its own.
    uint32_t overhead_bytes;
    // The most that the jitter buffer adds, up to 5 s. By default 400 ms.
    int64_t max_playout_delay_us;
    // The time since 1970 at which the app's clock read 0, for sender reports. A session knows its own.
    int64_t wall_clock_us;
    // Whether the peer is known to support `features`.
    vtrate_agreement agreement;
    // The VTRATE_FEATURE_* bits that this end may use. By default all, or none if they were negotiated.
    uint32_t features;
    // The video's format.
    vtrate_codec video_codec;
    // Which ways the video may flow.
    vtrate_direction video_direction;
    // How the encoder sets NAL units apart.
    vtrate_framing framing;
    // The width of the camera's picture, from which budgets suggest one to encode.
    uint32_t camera_width;
    // Its height.
    uint32_t camera_height;
    // Its frames per second. By default 30.
    uint32_t camera_fps;
    // By default 96.
    struct vtrate_payload_types video_types;
    // Those of RFC 4588 retransmissions. By default 97, or none if they were negotiated.
    struct vtrate_payload_types rtx_types;
    // The SSRC of the video. By default a random one, like the next two.
    uint32_t video_ssrc;
    // That of its retransmissions.
    uint32_t rtx_ssrc;
    // That of the audio.
    uint32_t audio_ssrc;
    // The header extension of transport-cc, from 1 to 14. By default 3.
    uint16_t transport_cc_id;
    // That of urn:3gpp:video-orientation. By default frames have no orientation. With one, the app
    // must turn the pictures that it shows.
    uint16_t orientation_id;
    // The rate of the audio's RTP clock. By default the call has no audio.
    uint32_t audio_clock_hz;
    // Which ways the audio may flow.
    vtrate_direction audio_direction;
    // Zero is PCMU.
    struct vtrate_payload_types audio_types;
    // Those of telephone-event, on the audio's clock. By default none.
    struct vtrate_payload_types dtmf_types;
    // The lowest payload rate of the audio encoder. With this and the next set, the video stops on a
    // link that has no room for it beside the audio.
    uint32_t audio_min_bps;
    // Its highest. For G.711, set both to 64,000.
    uint32_t audio_max_bps;
} vtrate_config;

// All that the encoder should know before it encodes one capture.
typedef struct vtrate_budget {
    // sizeof this struct.
    uint32_t struct_size;
    // The size to aim the frame at. Headers, audio and repairs are already taken off, and an
    // overshoot comes out of the next budgets.
    uint32_t size_bytes;
    // The same as a rate, for an encoder that takes one.
    uint32_t rate_bps;
    // The kind of frame to make.
    vtrate_frame_kind kind;
    // The codec to make it with. A later offer may change it.
    vtrate_codec codec;
    // The largest slice that travels in one packet. VTRATE_CODEC_H264_SINGLE_NAL takes no larger.
    uint32_t max_slice_bytes;
    // The width that suits the rate and the peer's decoder, or 0 if the camera's is not set.
    uint32_t width;
    // The height that does.
    uint32_t height;
    // The time between frames that does: the camera's, or a multiple.
    int64_t frame_interval_us;
    // The `captured_us` of the newest long-term reference that the peer has decoded, or
    // VTRATE_NO_TIME. Keep that picture until a newer one is named.
    int64_t confirmed_us;
} vtrate_budget;

// An encoded video frame to send.
typedef struct vtrate_frame {
    // sizeof this struct.
    uint32_t struct_size;
    // What it is predicted from.
    vtrate_frame_kind kind;
    // The encoder's output for one picture.
    const uint8_t *data;
    // Its length, up to 4 MiB.
    size_t size;
    // When the picture was taken: no earlier than the last, and not in the future.
    int64_t captured_us;
    // For how long the codec keeps it.
    vtrate_retention retention;
    // How the viewer should turn it, if the call has an `orientation_id`.
    vtrate_rotation rotation;
} vtrate_frame;

// An RTP or RTCP packet, unencrypted.
typedef struct vtrate_datagram {
    // sizeof this struct.
    uint32_t struct_size;
    // The port that it leaves from, or came to.
    vtrate_port port;
    // Its bytes.
    const uint8_t *data;
    // Their number.
    size_t size;
    // The codepoint of its IP header.
    vtrate_ecn ecn;
    // Must be zero.
    uint32_t reserved;
} vtrate_datagram;

// A frame to play, or other news. Fields that its kind does not use are zero.
typedef struct vtrate_event {
    // sizeof this struct.
    uint32_t struct_size;
    // What has happened.
    vtrate_event_kind kind;
    // A frame for the decoder, or else a text, which may be empty. It is the library's, and lasts
    // until the handle is next asked for an event or is freed.
    const uint8_t *data;
    // Its length, without a text's NUL.
    size_t size;
    // A frame's RTP timestamp, which does not wrap. The low 32 bits are the sender's.
    int64_t rtp_time;
    // When a frame was captured, since 1970 by the sender's clock, for lip sync. It is
    // VTRATE_NO_TIME until the stream's first sender report.
    int64_t captured_us;
    // For how long a key was down.
    int64_t duration_us;
    // The stream that it is about.
    vtrate_media media;
    // A new rate.
    uint32_t rate_bps;
    // Video: whether it is a keyframe.
    vtrate_frame_kind frame_kind;
    // Video: the decoder that it is for.
    vtrate_codec codec;
    // Video: whether to show it.
    vtrate_presentation presentation;
    // Video: how to turn it.
    vtrate_rotation rotation;
    // Video: whether to mirror it.
    vtrate_flip flip;
    // Audio: its payload type. The peer may switch at any frame.
    uint16_t payload_type;
    // Audio: how many frames just before it to conceal.
    uint16_t lost_before;
} vtrate_event;

// A snapshot of a call. Counts run from its start, and are of the video unless they say audio.
typedef struct vtrate_stats {
    // sizeof this struct.
    uint32_t struct_size;
    // The rate that this end may send at.
    uint32_t target_bps;
    // Why.
    vtrate_reason reason;
    // The received video's quality, from 100 where no loss has reached a picture to 0; -1 before any.
    int32_t score;
    // The round-trip time, or VTRATE_NO_TIME.
    int64_t rtt_us;
    // What the jitter buffer adds to the path's own delay.
    int64_t playout_delay_us;
    // Frames taken for sending.
    uint64_t frames_sent;
    // The keyframes among them.
    uint64_t keyframes_sent;
    // The recovery frames among them.
    uint64_t recoveries_sent;
    // Captures that got no budget.
    uint64_t frames_skipped;
    // Encoded frames that were given up unsent.
    uint64_t frames_unsent;
    // Packets sent, each counted once.
    uint64_t packets_sent;
    // Frames handed out to be shown.
    uint64_t frames_shown;
    // Frames handed out only as references.
    uint64_t frames_late;
    // The peer's frames that were given up.
    uint64_t frames_lost;
    // Packets received.
    uint64_t packets_received;
    // The peer's packets that the network lost.
    uint64_t packets_lost;
    // Packets that a retransmission or parity replaced, which may include some that were only late.
    uint64_t packets_repaired;
    // Packets of audio sent.
    uint64_t audio_sent;
    // Packets of audio received.
    uint64_t audio_received;
    // The peer's packets of audio that the network lost.
    uint64_t audio_lost;
} vtrate_stats;

// An audio codec, as SDP names it.
typedef struct vtrate_audio_codec {
    // sizeof this struct.
    uint32_t struct_size;
    // The rate of its RTP clock: 48,000 for Opus, and 8,000 for G.711 and G.722.
    uint32_t clock_hz;
    // By default 1, or 2 for Opus.
    uint32_t channels;
    // Its encoding name, such as "opus" or "PCMU".
    char name[28];
    // Its fmtp value, such as "octet-align=1".
    char parameters[256];
} vtrate_audio_codec;

// The settings that only a session has.
typedef struct vtrate_session_config {
    // sizeof this struct.
    uint32_t struct_size;
    // Whether the call must be encrypted.
    vtrate_srtp srtp;
    // Where the peer can reach this end, such as `192.0.2.7:5004` or `[2001:db8::7]:5004`. It has no
    // default. The three ports above it may be taken too, for RTCP and audio.
    const char *address;
    // The IP address to bind in place of that one, as behind a NAT, or NULL.
    const char *bind_ip;
    // The app's video codecs, best first, or NULL for the one in vtrate_config.
    const vtrate_codec *video_codecs;
    // How many, up to 16.
    size_t video_codec_count;
    // The app's audio codecs, best first, or NULL. They turn audio on, with DTMF.
    const struct vtrate_audio_codec *audio_codecs;
    // How many, up to 16.
    size_t audio_codec_count;
    // The profile-level-id of the app's H.264 codec. By default 0x42e01f.
    uint32_t h264_profile;
    // Where media goes.
    vtrate_route route;
} vtrate_session_config;

// What a session's latest offer and answer have agreed.
typedef struct vtrate_terms {
    // sizeof this struct.
    uint32_t struct_size;
    // The video codec to send, or VTRATE_CODEC_NONE.
    vtrate_codec video_codec;
    // Which ways the video may flow.
    vtrate_direction video_direction;
    // The same for the audio.
    vtrate_direction audio_direction;
    // The payload type of the audio to send, for vtrate_session_audio_codec(); -1 without audio.
    int32_t audio_payload_type;
    // The highest H.264 level that the peer decodes, such as 31 for 3.1, or 0.
    uint32_t h264_level;
} vtrate_terms;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Makes a controller, which the app frees with vtrate_controller_free().
vtrate_status vtrate_controller_new(const struct vtrate_controller_config *config,
                                    struct vtrate_controller **controller);

// Frees a controller.
void vtrate_controller_free(struct vtrate_controller *controller);

// Says that an RTP packet has just left. The latest 8,192 are remembered.
vtrate_status vtrate_controller_on_sent(struct vtrate_controller *controller,
                                        int64_t now_us,
                                        const struct vtrate_sent *sent);

// Passes on one report of 1 to 8,192 packets, in any order. A packet is settled once it or a later
// one has arrived, and what is said of it after that is ignored. So on a path that reorders, hold a
// report with a gap until the next one.
vtrate_status vtrate_controller_on_feedback(struct vtrate_controller *controller,
                                            int64_t now_us,
                                            const struct vtrate_feedback *packets,
                                            size_t count);

// Passes on a report block. Without per-packet feedback or a limit, these steer the rate.
vtrate_status vtrate_controller_on_report(struct vtrate_controller *controller,
                                          int64_t now_us,
                                          const struct vtrate_report *report);

// Passes on the peer's TMMBR or REMB for the video, after any report block of the same packet.
// Zero pauses the video, and VTRATE_NO_LIMIT lifts the limit.
vtrate_status vtrate_controller_on_peer_limit(struct vtrate_controller *controller,
                                              int64_t now_us,
                                              uint32_t rate_bps);

// Changes the rates to send at.
vtrate_status vtrate_controller_set_limits(struct vtrate_controller *controller,
                                           int64_t now_us,
                                           const struct vtrate_limits *limits);

// Passes on news of the link.
vtrate_status vtrate_controller_hint_link(struct vtrate_controller *controller,
                                          int64_t now_us,
                                          vtrate_hint hint,
                                          uint32_t rate_bps);

// Says how to send from now on.
vtrate_status vtrate_controller_decide(struct vtrate_controller *controller,
                                       int64_t now_us,
                                       const struct vtrate_sender *sender,
                                       struct vtrate_decision *decision);

// The cause of this thread's latest error, or "" if it has had none. The text is the library's,
// and lasts until this thread's next error or its end.
const char *vtrate_last_error(void);

// Starts a call, which the app frees with vtrate_endpoint_free(). `seed` draws the SSRCs, the first
// sequence numbers and RTCP's timing: give each end a random one.
vtrate_status vtrate_endpoint_new(const struct vtrate_config *config,
                                  uint64_t seed,
                                  int64_t now_us,
                                  struct vtrate_endpoint **endpoint);

// Frees an endpoint, with no word to the peer.
void vtrate_endpoint_free(struct vtrate_endpoint *endpoint);

// Call this once for each capture. VTRATE_NONE means: skip this one.
vtrate_status vtrate_endpoint_frame_budget(struct vtrate_endpoint *endpoint,
                                           int64_t now_us,
                                           struct vtrate_budget *budget);

// Queues a video frame. One that cannot leave in time is no error: it is dropped, and a later budget
// asks for a keyframe or a recovery frame.
vtrate_status vtrate_endpoint_send_video(struct vtrate_endpoint *endpoint,
                                         int64_t now_us,
                                         const struct vtrate_frame *frame);

// Queues an encoded audio frame, which must fit in one packet. `captured_us` is that of its first sample.
vtrate_status vtrate_endpoint_send_audio(struct vtrate_endpoint *endpoint,
                                         int64_t now_us,
                                         const uint8_t *data,
                                         size_t size,
                                         int64_t captured_us);

// Queues a press of 0 to 9, *, # or A to D that lasts 40 ms to 30 s; 100 ms is usual.
vtrate_status vtrate_endpoint_send_dtmf(struct vtrate_endpoint *endpoint,
                                        int64_t now_us,
                                        char digit,
                                        int64_t duration_us);

// Takes a datagram from the peer. One that makes no sense is ignored, and is no error.
vtrate_status vtrate_endpoint_handle_datagram(struct vtrate_endpoint *endpoint,
                                              int64_t now_us,
                                              const struct vtrate_datagram *datagram);

// Does what is due.
vtrate_status vtrate_endpoint_handle_timeout(struct vtrate_endpoint *endpoint, int64_t now_us);

// The next datagram to send now, or VTRATE_NONE. Its bytes are the library's, and last until this
// is called again or the endpoint is freed.
vtrate_status vtrate_endpoint_poll_transmit(struct vtrate_endpoint *endpoint,
                                            int64_t now_us,
                                            struct vtrate_datagram *datagram);

// Says that the socket refused the datagram that vtrate_endpoint_poll_transmit() has just given.
vtrate_status vtrate_endpoint_handle_refused(struct vtrate_endpoint *endpoint,
                                             int64_t now_us,
                                             vtrate_refusal refusal);

// The next event, or VTRATE_NONE. An app that stops asking loses frames, not memory.
vtrate_status vtrate_endpoint_poll_event(struct vtrate_endpoint *endpoint,
                                         struct vtrate_event *event);

// When to call vtrate_endpoint_handle_timeout(). VTRATE_ERROR_CLOSED once the goodbye has been handed out.
vtrate_status vtrate_endpoint_poll_timeout(struct vtrate_endpoint *endpoint,
                                           int64_t *due_us);

// Says that the frame with this `rtp_time` was decoded without an error. A decoder that can go on
// from a long-term reference says so of every frame, and is then sent recovery frames in place of keyframes.
vtrate_status vtrate_endpoint_frame_decoded(struct vtrate_endpoint *endpoint,
                                            int64_t now_us,
                                            int64_t rtp_time);

// Asks the peer for a keyframe, because the decoder cannot go on.
vtrate_status vtrate_endpoint_request_keyframe(struct vtrate_endpoint *endpoint, int64_t now_us);

// Has a budget ask for a keyframe, because the peer wants one and said so outside RTCP.
vtrate_status vtrate_endpoint_force_keyframe(struct vtrate_endpoint *endpoint, int64_t now_us);

// Changes the rates to send at.
vtrate_status vtrate_endpoint_set_limits(struct vtrate_endpoint *endpoint,
                                         int64_t now_us,
                                         const struct vtrate_limits *limits);

// Mutes or resumes a stream, within the direction of the settings.
vtrate_status vtrate_endpoint_set_direction(struct vtrate_endpoint *endpoint,
                                            int64_t now_us,
                                            vtrate_media media,
                                            vtrate_direction direction);

// Passes on news of the link.
vtrate_status vtrate_endpoint_hint_link(struct vtrate_endpoint *endpoint,
                                        int64_t now_us,
                                        vtrate_hint hint,
                                        uint32_t rate_bps);

// Follows a later offer and its answer: the streams, their formats and directions, the features and
// the limits. It also takes the camera. SSRCs and numbering go on, and a mute or a limit that the app
// has set stays in force.
vtrate_status vtrate_endpoint_configure(struct vtrate_endpoint *endpoint,
                                        int64_t now_us,
                                        const struct vtrate_config *config);

// Gives a snapshot of the call.
vtrate_status vtrate_endpoint_stats(struct vtrate_endpoint *endpoint, struct vtrate_stats *stats);

// Ends the call. The goodbye is the last that vtrate_endpoint_poll_transmit() gives.
vtrate_status vtrate_endpoint_close(struct vtrate_endpoint *endpoint, int64_t now_us);

// Makes a session, which the app frees with vtrate_session_free(). It binds no port until the call starts.
vtrate_status vtrate_session_new(const struct vtrate_config *config,
                                 const struct vtrate_session_config *session_config,
                                 struct vtrate_session **session);

// Closes a session, ends its thread and frees it.
void vtrate_session_free(struct vtrate_session *session);

// Makes an offer, first or later, in place of any that awaits its answer. The app frees the text
// with vtrate_string_free(). If the peer refuses a later one, the call goes on as it was.
vtrate_status vtrate_session_offer(const struct vtrate_session *session, char **offer);

// Takes the peer's answer, of up to 256 KiB, and starts or changes the call. It uses up the offer,
// even if it cannot be used.
vtrate_status vtrate_session_accept(const struct vtrate_session *session, const char *answer);

// Takes the peer's offer, first or later, of up to 256 KiB, and starts or changes the call. The app
// sends the answer, and frees it with vtrate_string_free(). After an error the call is as it was.
vtrate_status vtrate_session_answer(const struct vtrate_session *session,
                                    const char *offer,
                                    char **answer);

// Starts an unencrypted call with no SDP, by vtrate_config alone, to an address such as
// "192.0.2.7:5004". It needs VTRATE_SRTP_OPTIONAL. The peer need not be there yet.
vtrate_status vtrate_session_connect(const struct vtrate_session *session, const char *peer);

// Changes what later offers and answers say: directions for a hold, a video codec to add or end the
// video, or an address to move to. The camera counts at once. A running call keeps its `route` and `bind_ip`.
vtrate_status vtrate_session_configure(const struct vtrate_session *session,
                                       const struct vtrate_config *config,
                                       const struct vtrate_session_config *session_config);

// Gives what the latest offer and answer have agreed.
vtrate_status vtrate_session_terms(const struct vtrate_session *session,
                                   struct vtrate_terms *terms);

// Gives the agreed codec of a payload type from vtrate_terms or an audio event, or VTRATE_NONE.
// Its parameters are the peer's, as far as they fit.
vtrate_status vtrate_session_audio_codec(const struct vtrate_session *session,
                                         uint32_t audio_payload_type,
                                         struct vtrate_audio_codec *codec);

// Says goodbye to the peer and releases the ports. It wakes a thread that waits for an event.
// If a socket had failed and so ended the call, this gives that error.
vtrate_status vtrate_session_close(const struct vtrate_session *session);

// Reads the session's clock, for stamping captures. It starts with vtrate_session_new().
vtrate_status vtrate_session_now(const struct vtrate_session *session, int64_t *now_us);

// Waits for the next event, and gives VTRATE_NONE after `timeout_us`, which may be 0 or
// VTRATE_FOREVER. After the last event of a call that has ended, it gives VTRATE_ERROR_CLOSED.
// Parameter sets from the peer's SDP come in front of the next video frame.
vtrate_status vtrate_session_next_event(const struct vtrate_session *session,
                                        int64_t timeout_us,
                                        struct vtrate_event *event);

// As vtrate_endpoint_frame_budget().
vtrate_status vtrate_session_frame_budget(const struct vtrate_session *session,
                                          struct vtrate_budget *budget);

// As vtrate_endpoint_send_video().
vtrate_status vtrate_session_send_video(const struct vtrate_session *session,
                                        const struct vtrate_frame *frame);

// As vtrate_endpoint_send_audio().
vtrate_status vtrate_session_send_audio(const struct vtrate_session *session,
                                        const uint8_t *data,
                                        size_t size,
                                        int64_t captured_us);

// As vtrate_endpoint_send_dtmf().
vtrate_status vtrate_session_send_dtmf(const struct vtrate_session *session,
                                       char digit,
                                       int64_t duration_us);

// As vtrate_endpoint_frame_decoded().
vtrate_status vtrate_session_frame_decoded(const struct vtrate_session *session, int64_t rtp_time);

// As vtrate_endpoint_request_keyframe().
vtrate_status vtrate_session_request_keyframe(const struct vtrate_session *session);

// As vtrate_endpoint_force_keyframe().
vtrate_status vtrate_session_force_keyframe(const struct vtrate_session *session);

// Changes the rates to send at, as far as the peer's SDP allows.
vtrate_status vtrate_session_set_limits(const struct vtrate_session *session,
                                        const struct vtrate_limits *limits);

// Mutes or resumes a stream with no offer, as far as the SDP allows.
vtrate_status vtrate_session_set_direction(const struct vtrate_session *session,
                                           vtrate_media media,
                                           vtrate_direction direction);

// Passes on news of the link.
vtrate_status vtrate_session_hint_link(const struct vtrate_session *session,
                                       vtrate_hint hint,
                                       uint32_t rate_bps);

// Gives a snapshot of the call.
vtrate_status vtrate_session_stats(const struct vtrate_session *session,
                                   struct vtrate_stats *stats);

// Frees the text of an offer or an answer.
void vtrate_string_free(char *text);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* VTRATE_H */
