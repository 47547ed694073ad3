//! `vtrate align`.

use std::fs::{self, File};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use vtrate_h264::Decoder;
use vtrate_lab::capture::{Format, Header, Udp};
use vtrate_lab::{Clip, Encoder, Encoding, Transfer};
use vtrate_units::{assert_within, bytes, kbps, millis};

use crate::support::{fails, json, succeeds, vtrate};

/// A stream that loses a slice of frame 20, and a recording of it from frame 5 on.
struct Bench {
    folder: tempfile::TempDir,
    transfer: Transfer,
}

impl Bench {
    fn new() -> Self {
        let mut clip = Clip::drifting(1, 60, 3.0);
        let mut transfer = Transfer::new(
            Encoding {
                encoder: Encoder::OpenH264,
                rate: kbps(600.0),
                period: 40,
                slice: Some(bytes(500)),
            }
            .encode(&clip),
        );
        transfer
            .packets
            .iter_mut()
            .filter(|it| it.frame == 20)
            .nth(1)
            .unwrap()
            .arrival = None;
        let (received, mut decoder) = (transfer.received(), Decoder::new());
        clip.pictures = (0..60)
            .map(|index| {
                decoder
                    .decode(&received.annex_b(index))
                    .unwrap()
                    .to_picture()
                    .as_i420()
                    .to_vec()
            })
            .collect();
        clip.pictures.drain(..5);
        let bench = Self {
            folder: tempfile::tempdir().unwrap(),
            transfer,
        };
        bench.write("a.y4m", clip.to_y4m());
        bench.write("a.pcap", Format::PCAP.file(&bench.transfer.datagrams()));
        bench
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), content).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.folder.path().join(name)).unwrap()
    }

    fn json(&self, line: &str) -> Value {
        json(&mut vtrate(&self.folder, line))
    }

    #[track_caller]
    fn assert_exact(&self, result: &Value) {
        let frames = result["matches"].as_array().unwrap().iter().map(|it| {
            self.transfer
                .frame_of(it["rtp_timestamp"].as_u64().unwrap() as u32)
        });
        assert_eq!(frames.collect::<Vec<_>>(), (5..60).collect::<Vec<_>>());
    }
}

#[test]
fn each_picture_gets_its_frame_from_files_and_from_stdin() {
    let bench = Bench::new();
    let result = bench.json("align a.pcap a.y4m --ssrc 12345678");
    bench.assert_exact(&result);
    let picture = &result["matches"][14];
    assert_eq!(
        json!(["shown", "method", "confidence", "damaged"].map(|name| &picture[name])),
        json!([14, "pixels", 1.0, 0.0])
    );
    assert_eq!(
        result["summary"]["pictures"]["visibly_damaged"],
        (20..)
            .position(|it| bench.transfer.coded.is_intra(it))
            .unwrap()
    );
    for (line, piped) in [("align - a.y4m", "a.pcap"), ("align a.pcap -", "a.y4m")] {
        assert_eq!(
            json(
                vtrate(&bench.folder, line)
                    .stdin(File::open(bench.folder.path().join(piped)).unwrap())
            ),
            result
        );
    }
}

#[test]
fn reordered_and_retransmitted_packets_are_put_in_their_places() {
    let bench = Bench::new();
    let mut datagrams = bench.transfer.datagrams();
    datagrams.chunks_mut(3).for_each(<[Udp]>::reverse);
    for (sequence, sent) in (0..).zip(
        bench
            .transfer
            .packets
            .iter()
            .filter(|it| it.header.marker && it.frame % 9 == 8),
    ) {
        let place = datagrams
            .iter()
            .position(|it| it.data == sent.header.with(&sent.payload))
            .unwrap();
        let header = Header {
            sequence,
            payload_type: 97,
            ssrc: 7,
            ..sent.header
        };
        let at = datagrams.remove(place).at + millis(40);
        datagrams.insert(
            place + 6,
            Udp::new(
                at,
                header.with(&[&sent.header.sequence.to_be_bytes(), &sent.payload[..]].concat()),
            ),
        );
    }
    bench.write("b.pcap", Format::PCAP.file(&datagrams));
    let result = bench.json("align b.pcap a.y4m");
    bench.assert_exact(&result);
    assert_eq!(result["matches"][54]["damaged"], 0.0);
}

#[test]
fn parameter_sets_may_come_from_a_description() {
    let mut bench = Bench::new();
    let sets: Vec<_> = bench.transfer.coded.frames[0][..2]
        .iter()
        .map(|unit| BASE64_STANDARD.encode(unit))
        .collect();
    bench
        .transfer
        .coded
        .frames
        .iter_mut()
        .for_each(|units| units.retain(|unit| !matches!(unit[0] & 31, 7 | 8)));
    bench.write(
        "b.pcap",
        Format::PCAP.file(&Transfer::new(bench.transfer.coded.clone()).datagrams()),
    );
    bench.write(
        "b.sdp",
        format!(
            "m=video 6004 RTP/AVP 96\na=fmtp:96 packetization-mode=1;sprop-parameter-sets={}\n",
            sets.join(",")
        ),
    );
    fails(
        &mut vtrate(&bench.folder, "align b.pcap a.y4m --method pixels"),
        1,
        "parameter set",
    );
    assert_eq!(
        bench.json("align b.pcap a.y4m --sdp b.sdp")["matches"][0]["rtp_timestamp"],
        15_000_u32.wrapping_sub(100_000)
    );
}

#[test]
fn an_encrypted_stream_is_matched_by_its_headers() {
    let bench = Bench::new();
    bench.write(
        "b.pcap",
        Format::PCAP.file(&bench.transfer.clone().encrypted().datagrams()),
    );
    let result = bench.json("align b.pcap a.y4m");
    assert_eq!(result["matches"][0]["method"], "headers");
    assert!(
        result["warnings"][0]
            .as_str()
            .unwrap()
            .contains("encrypted")
    );
    fails(
        &mut vtrate(&bench.folder, "align b.pcap a.y4m --method pixels"),
        1,
        "encrypted",
    );
}

#[test]
fn another_video_is_no_match() {
    let bench = Bench::new();
    bench.write("b.y4m", Clip::drifting(2, 40, 3.0).to_y4m());
    assert!(
        succeeds(&mut vtrate(&bench.folder, "align a.pcap b.y4m"))
            .stdout
            .starts_with(b"No match")
    );
    let result = bench.json("align a.pcap b.y4m");
    assert_eq!(
        json!([result["match"], result["matches"][39]["rtp_timestamp"]]),
        json!([false, null])
    );
}

#[test]
fn unsure_is_no_match_in_the_text_the_json_or_the_page_and_the_cause_is_named() {
    let bench = Bench::new();
    let mut clip = Clip::drifting(1, 6, 3.0);
    bench.write("short.y4m", clip.to_y4m());
    clip.pictures = vec![clip.pictures[0].clone(); 40];
    bench.write("still.y4m", clip.to_y4m());
    for (line, doubt, advice) in [
        (
            "short.y4m --method headers",
            "too-short",
            "0.2s is too short",
        ),
        ("still.y4m", "still", "too little moves"),
        (
            "a.y4m --max-offset 100ms",
            "beyond-max-offset",
            "raise --max-offset",
        ),
    ] {
        let line = format!("align a.pcap {line} --report a.html");
        let result = bench.json(&line);
        assert!(result["summary"]["pictures"]["unsure"].as_u64() > Some(0));
        assert_eq!(
            json!([
                result["match"],
                result["doubt"],
                result["offset_s"],
                result["summary"]["score"]
            ]),
            json!([false, doubt, null, null])
        );
        assert!(result["warnings"][0].as_str().unwrap().contains(advice));
        assert!(
            succeeds(&mut vtrate(&bench.folder, &line))
                .stdout
                .starts_with(b"No match")
        );
        let page = String::from_utf8(bench.read("a.html")).unwrap();
        assert!(page.contains("<h1>No match") && page.contains(advice));
    }
}

#[test]
fn a_freeze_to_the_end_lowers_the_score_in_the_text_the_json_and_the_page() {
    let bench = Bench::new();
    let mut file = bench.read("a.y4m");
    let last = file[file.len() - (6 + 176 * 144 * 3 / 2)..].to_vec();
    file.extend(last.repeat(54));
    bench.write("b.y4m", file);
    let [whole, frozen] = ["a", "b"].map(|name| bench.json(&format!("align a.pcap {name}.y4m")));
    let score = |result: &Value| result["summary"]["score"].as_f64().unwrap();
    assert_within!(score(&whole), 60.0..99.0);
    assert_within!(score(&frozen) / score(&whole), 0.48..0.6);
    assert_within!(
        frozen["matches"][108]["freeze"]["length_s"]
            .as_f64()
            .unwrap(),
        1.8..1.85
    );
    let text = succeeds(&mut vtrate(
        &bench.folder,
        "align a.pcap b.y4m --report a.html",
    ))
    .stdout;
    let [text, page] = [text, bench.read("a.html")].map(|it| String::from_utf8(it).unwrap());
    let figure = format!("{} of 100", score(&frozen).floor());
    assert!(text.contains(&figure) && page.contains(&figure), "{text}");
    assert!(page.contains("<h2>Freezes"));
}

#[test]
fn bad_input_is_named_and_spoils_no_earlier_result() {
    let bench = Bench::new();
    bench.write("a.json", "kept");
    for (line, code, cause) in [
        ("a.y4m a.y4m", 1, "not a pcap"),
        ("a.pcap b.y4m", 1, "b.y4m"),
        ("a.pcap a.y4m --ssrc 5", 1, "no video stream with"),
        (
            "a.pcap a.y4m --crop 100x100+100+0",
            1,
            "does not lie inside",
        ),
        ("a.pcap a.y4m --max-delay 60s", 2, "100ms to 10s"),
        ("a.pcap pattern", 2, "never ends"),
        ("- -", 2, "only one input"),
    ] {
        fails(
            &mut vtrate(&bench.folder, &format!("align {line} --json a.json")),
            code,
            cause,
        );
        assert_eq!(bench.read("a.json"), b"kept");
    }
}

#[cfg(unix)]
#[test]
fn the_report_has_a_timeline_and_pictures_and_keeps_a_name_as_text() {
    let bench = Bench::new();
    bench.write("<script>.y4m", bench.read("a.y4m"));
    succeeds(&mut vtrate(
        &bench.folder,
        "align a.pcap <script>.y4m --report a.html",
    ));
    let html = String::from_utf8(bench.read("a.html")).unwrap();
    assert!(html.contains("<svg") && html.contains("data:image/png;base64,iVBOR"));
    assert!(html.contains("&lt;script&gt;.y4m") && !html.contains("<script"));
}

#[test]
fn packets_that_parity_rebuilt_leave_no_damage() {
    let folder = tempfile::tempdir().unwrap();
    let line = "sim random-loss --duration 5s --video pattern --pcap a.pcap --out a.y4m";
    let call = json(&mut vtrate(&folder, line));
    let count = |name: &str| call["packets"][name].as_u64().unwrap();
    assert!(count("parity") > 0 && count("lost") > 2 * count("retransmitted"));
    let pictures = &json(&mut vtrate(&folder, "align a.pcap a.y4m"))["summary"]["pictures"];
    assert_eq!(pictures["matched"], pictures["all"]);
    assert_eq!(pictures["visibly_damaged"], 0);
}
