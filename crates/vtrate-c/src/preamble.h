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
