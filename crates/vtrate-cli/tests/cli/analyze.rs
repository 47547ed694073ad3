//! `vtrate analyze`.

use std::fs::{self, File};
use std::path::Path;

use serde_json::{Value, json};
use vtrate_lab::capture::{Format, Header, Udp};
use vtrate_units::{assert_within, millis};

use crate::support::{fails, json, succeeds, vtrate};

/// Four groups of an intra frame and two predicted ones, less packets 3, 4, 7, 8 and 9.
fn example() -> Vec<u8> {
    let sizes = [
        1200, 705, 356, 122, 1200, 467, 502, 301, 1200, 722, 202, 392, 1200, 456, 188, 376,
    ];
    let packet = |(index, size): (u16, usize)| {
        let frame = u32::from(index / 4 * 3 + (index % 4).saturating_sub(1));
        let header = Header {
            sequence: index + 1,
            timestamp: frame * 3600,
            marker: index % 4 > 0,
            ..Header::VIDEO
        };
        Udp::new(
            millis(i64::from(frame) * 40),
            header.with(&vec![0xff; size]),
        )
    };
    let kept = (0..)
        .zip(sizes)
        .filter(|(index, _)| ![3, 4, 7, 8, 9].contains(&(index + 1)));
    Format::PCAP.file(&kept.map(packet).collect::<Vec<_>>())
}

fn folder_with(name: &str, content: impl AsRef<[u8]>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), content).unwrap();
    folder
}

fn read(folder: impl AsRef<Path>, name: &str) -> String {
    fs::read_to_string(folder.as_ref().join(name)).unwrap()
}

#[test]
fn the_worked_example_is_23_in_the_table_the_json_and_the_csv() {
    let folder = folder_with("a.pcap", example());
    let line = "analyze a.pcap --intra ratio --lost-size interval-mean";
    let table = succeeds(vtrate(&folder, line).args(["--csv", "a.csv"])).stdout;
    assert!(
        String::from_utf8(table)
            .unwrap()
            .contains("Loss distance  23,")
    );
    let stream = &json(&mut vtrate(&folder, line))["streams"][0];
    let fields = [
        "ssrc",
        "kind",
        "packets",
        "lost",
        "loss_distance",
        "intra_method",
    ]
    .map(|name| &stream[name]);
    assert_eq!(
        json!(fields),
        json!([0x1234_5678, "video", 11, 5, 23, "ratio"])
    );
    let column = |name| {
        stream["frames"]
            .as_array()
            .unwrap()
            .iter()
            .map(|frame| frame[name].clone())
            .collect::<Value>()
    };
    assert_eq!(
        column("lost_packets"),
        json!([0, 1, 1, 0, 1, 1, 1, 0, 0, 0, 0, 0])
    );
    assert_eq!(
        column("intra"),
        json!([[true, false, false]; 4].as_flattened())
    );
    let csv = read(&folder, "a.csv");
    assert_eq!(
        (csv.lines().count(), csv.lines().nth(4)),
        (13, Some("0,305419896,0.12,10800,1667,2,0,1,0,0"))
    );
}

#[test]
fn stdin_gives_what_the_file_gives() {
    let folder = folder_with("a.pcap", example());
    let piped =
        json(vtrate(&folder, "analyze -").stdin(File::open(folder.path().join("a.pcap")).unwrap()));
    assert_eq!(piped, json(&mut vtrate(&folder, "analyze a.pcap")));
}

#[test]
fn a_cut_capture_gives_results_and_a_warning() {
    let folder = folder_with("a.pcap", &example()[..example().len() - 100]);
    let output = succeeds(&mut vtrate(&folder, "analyze a.pcap --json a.json"));
    assert!(
        String::from_utf8_lossy(&output.stderr)
            .contains("warning: only the first 10 packets of a.pcap were read: it is cut off")
    );
    let result: Value = serde_json::from_str(&read(&folder, "a.json")).unwrap();
    assert_eq!(result["streams"][0]["packets"], 10);
}

#[test]
fn other_files_are_told_so_and_spoil_no_earlier_result() {
    let no_rtp = Format::PCAP.file(&[Udp::new(millis(0), b"hello".into())]);
    for (content, cause) in [
        (&b"words"[..], "not a pcap, pcapng or rtpdump"),
        (b"", "empty"),
        (&no_rtp, "no RTP stream among the 1 packets"),
    ] {
        let folder = folder_with("a.pcap", content);
        fs::write(folder.path().join("a.json"), "kept").unwrap();
        fails(
            &mut vtrate(&folder, "analyze a.pcap --json a.json"),
            1,
            cause,
        );
        assert_eq!(read(&folder, "a.json"), "kept");
    }
    let folder = folder_with("a.pcap", example());
    fails(
        &mut vtrate(&folder, "analyze a.pcap --csv a.pcap"),
        2,
        "both an input and an output",
    );
    fails(
        &mut vtrate(&folder, "analyze a.pcap --interval 0s"),
        2,
        "interval",
    );
}

#[test]
fn what_cannot_be_read_is_named_in_the_error_or_in_a_warning() {
    use vtrate_lab::tunnel::{ethernet, ip, pcap, plain, udp};
    let others = [
        plain(&ip(50, &[&[7; 40]])),
        ethernet(0x0806, &[&[0; 28]]),
        plain(&udp(9999, b"hello")),
    ];
    let others = pcap(others, 2000);
    for cause in ["1 of IPsec ESP", "1 of ARP", "to port 9999"] {
        fails(
            &mut vtrate(folder_with("a.pcap", &others).path(), "analyze a.pcap"),
            1,
            cause,
        );
    }
    let after_header = Format::PCAP.file(&[]).len();
    let folder = folder_with("a.pcap", [&example(), &others[after_header..]].concat());
    assert_eq!(
        json(&mut vtrate(&folder, "analyze a.pcap"))["warnings"],
        json!(["packets that cannot be read were skipped: 1 of IPsec ESP"])
    );
}

#[test]
fn the_report_gives_each_colour_one_meaning_and_the_loss_distance_a_scale() {
    let folder = folder_with("a.pcap", example());
    let line = "analyze a.pcap --intra ratio --report a.html";
    let stream = &json(&mut vtrate(&folder, line))["streams"][0];
    let html = read(&folder, "a.html");
    let swatches = html.lines().filter(|it| it.contains("stroke-width=\"10\""));
    let mut colours: Vec<_> = swatches.map(|it| it.split('"').nth(1)).collect();
    let count = colours.len();
    colours.sort_unstable();
    colours.dedup();
    assert_eq!((count, colours.len()), (8, 8));

    let per_frame = stream["weighted_loss_distance"].as_f64().unwrap()
        / stream["frames"].as_array().unwrap().len() as f64;
    let score = stream["quality_score"].as_f64().unwrap();
    assert_within!(score - 100.0 * (1.0 - per_frame), -1e-6..1e-6);
    assert!(
        html.contains(&format!("{} of 100", score.floor()))
            && html.contains("100 every frame spoiled")
    );

    let other = json(&mut vtrate(
        &folder,
        "analyze a.pcap --weights unit=packets",
    ));
    assert_eq!(other["streams"][0]["quality_score"], Value::Null);
}

#[test]
fn a_description_gives_the_clock_however_it_was_saved() {
    let folder = folder_with("a.pcap", example());
    let text = "\u{feff}v=0\r\n\r\nm=video 9 RTP/AVP 96\r\na=rtpmap:96 H264/45000\r\n";
    for file in [
        text.as_bytes().to_vec(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        fs::write(folder.path().join("a.sdp"), file).unwrap();
        assert_eq!(
            json(&mut vtrate(&folder, "analyze a.pcap --sdp a.sdp"))["streams"][0]["frame_rate"],
            12.5
        );
    }
}

#[cfg(unix)]
#[test]
fn a_name_stays_text_in_the_report_and_out_of_the_csv() {
    let folder = folder_with("=1+1<script>", example());
    succeeds(&mut vtrate(
        &folder,
        "analyze =1+1<script> --report a.html --csv a.csv",
    ));
    let html = read(&folder, "a.html");
    assert!(
        html.contains("=1+1&lt;script&gt;") && html.contains("<svg") && !html.contains("<script")
    );
    assert!(
        read(&folder, "a.csv")
            .lines()
            .skip(1)
            .flat_map(|row| row.split(','))
            .all(|cell| cell.parse::<f64>().is_ok())
    );
}

#[test]
fn a_simulated_calls_parity_is_named_and_mends_its_losses() {
    let folder = tempfile::tempdir().unwrap();
    let call = json(&mut vtrate(
        &folder,
        "sim random-loss --duration 20s --pcap a.pcap",
    ));
    let found = json(&mut vtrate(&folder, "analyze a.pcap"));
    let of_kind = |kind: &str| {
        let streams = found["streams"].as_array().unwrap().iter();
        let streams: Vec<_> = streams.filter(|it| it["kind"] == kind).collect();
        assert_eq!(streams.len(), 1, "{kind}");
        streams[0]
    };
    let (video, parity) = (of_kind("video"), of_kind("parity"));
    let number = |value: &Value| value.as_f64().unwrap();
    assert_eq!(parity["repairs_ssrc"], video["ssrc"]);
    assert_within!(
        number(&parity["packets"]) / number(&call["packets"]["parity"]),
        0.9..1.0
    );
    assert_within!(
        number(&video["repaired"]) / number(&video["lost"]),
        0.95..=1.0
    );
    assert_eq!(video["repairs_estimated"], false);
}

#[test]
fn a_recovery_frame_ends_the_damage_of_an_outage() {
    let folder = tempfile::tempdir().unwrap();
    let outage = "version = 1\nduration = '6s'\n[link]\nrate = '600k'\n\
        [[change]]\nat = '1.5s'\nuntil = '2.5s'\nlink.loss = '100%'\n";
    std::fs::write(folder.path().join("outage.toml"), outage).unwrap();
    let sim = "sim outage.toml --video pattern --pcap a.pcap";
    assert_eq!(json(&mut vtrate(&folder, sim))["frames"]["recoveries"], 1);
    let found = json(&mut vtrate(&folder, "analyze a.pcap"));
    assert_eq!(found["streams"][0]["intra_frames"], 2, "{found}");
}
