//! Wraps packets in tunnels and in a relay's messages, byte by byte from their descriptions.

/// Puts one packet inside another.
pub type Wrap = fn(&[u8]) -> Vec<u8>;

/// Each takes an IPv4 packet and gives an Ethernet frame. tshark knows them all.
pub const TUNNELS: [(&str, Wrap); 27] = [
    ("QinQ", |it| {
        ethernet(0x9100, &[&[0, 9, 0x81, 0, 0, 7, 8, 0], it])
    }),
    ("SNAP", |it| {
        ethernet(8 + it.len() as u16, &[&[0xaa, 0xaa, 3, 0, 0, 0, 8, 0], it])
    }),
    ("802.1ah", |it| {
        ethernet(0x88e7, &[&[0, 0, 0, 1], &plain(it)])
    }),
    ("PPPoE", |it| {
        ethernet(0x8864, &[&[0x11, 0, 0, 1], &size(it, 2), &[0, 0x21], it])
    }),
    ("MPLS", |it| {
        ethernet(0x8847, &[&[0, 1, 0, 64], &LAST_LABEL, it])
    }),
    ("pseudowire", |it| {
        ethernet(0x8847, &[&LAST_LABEL, &[0; 4], &plain(it)])
    }),
    ("IP in IP", |it| plain(&ip(4, &[it]))),
    ("IP in IPv6", |it| {
        ethernet(
            0x86dd,
            &[&[0x60, 0, 0, 0], &size(it, 0), &[4, 64], &[0x20; 32], it],
        )
    }),
    ("EtherIP", |it| plain(&ip(97, &[&[0x30, 0], &plain(it)]))),
    ("GRE", |it| gre(&[&[0, 0, 8, 0], it])),
    ("GRE with every field", |it| {
        gre(&[&[0xb0, 0, 8, 0], &[0; 12], it])
    }),
    ("NVGRE", |it| {
        gre(&[&[0x20, 0, 0x65, 0x58, 0, 0, 1, 0], &plain(it)])
    }),
    ("PPTP", |it| {
        gre(&[
            &[0x30, 0x81, 0x88, 0x0b],
            &size(it, 1),
            &[0; 10],
            &[0x21],
            it,
        ])
    }),
    ("ERSPAN I", |it| gre(&[&[0, 0, 0x88, 0xbe], &plain(it)])),
    ("ERSPAN II", |it| {
        gre(&[
            &[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10],
            &[0; 7],
            &plain(it),
        ])
    }),
    ("ERSPAN III", |it| gre(&[&ERSPAN_3, &[0; 11], &plain(it)])),
    ("ERSPAN III with a subheader", |it| {
        gre(&[&ERSPAN_3, &[0; 10], &[1, 0x0c], &[0; 7], &plain(it)])
    }),
    ("VXLAN", |it| {
        to_port(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &plain(it)])
    }),
    ("VXLAN with a group", |it| {
        to_port(4789, &[&[0x88, 0, 0, 5, 0, 0, 1, 0], &plain(it)])
    }),
    ("VXLAN-GPE", |it| {
        to_port(4790, &[&[0x0c, 0, 0, 1, 0, 0, 1, 0], it])
    }),
    ("Geneve", |it| {
        let option = [1, 8, 1, 1, 0, 0, 0, 0];
        to_port(
            6081,
            &[&[2, 0, 0x65, 0x58, 0, 0, 1, 0], &option, &plain(it)],
        )
    }),
    ("GTP-U", |it| {
        to_port(2152, &[&[0x30, 255], &size(it, 0), &[0, 0, 0, 5], it])
    }),
    ("GTP-U with a number", |it| {
        to_port(
            2152,
            &[&[0x32, 255], &size(it, 4), &[0, 0, 0, 5, 0, 1, 0, 0], it],
        )
    }),
    ("GTP-U with extensions", |it| {
        let extensions = [0, 0, 0, 0x85, 1, 0, 9, 0x40, 1, 8, 0x68, 0];
        to_port(
            2152,
            &[&[0x34, 255], &size(it, 12), &[0, 0, 0, 5], &extensions, it],
        )
    }),
    ("L2TP", |it| {
        to_port(
            1701,
            &[
                &[0x40, 2],
                &size(it, 12),
                &[0, 1, 0, 1, 0xff, 3, 0, 0x21],
                it,
            ],
        )
    }),
    ("MPLS in UDP", |it| to_port(6635, &[&LAST_LABEL, it])),
    ("TZSP", |it| {
        to_port(37008, &[&[1, 0, 0, 1, 0, 10, 1, 0, 1], &plain(it)])
    }),
];

/// How a TURN relay carries a packet, over UDP and TCP alike.
pub const RELAYED: [(&str, Wrap); 3] = [
    ("ChannelData", |it| {
        padded([&[0x40, 1], &size(it, 0), it].concat())
    }),
    ("Send", |it| indication(0x16, it)),
    ("Data", |it| indication(0x17, it)),
];

/// The other ways to frame a packet in TCP.
pub const FRAMED: [(&str, Wrap); 2] = [
    ("RFC 4571", |it| [&size(it, 0), it].concat()),
    ("RTSP", |it| [b"$\0", &size(it, 0), it].concat()),
];

const LAST_LABEL: [u8; 4] = [0, 2, 1, 64];
/// GRE with a sequence number, and the first byte of ERSPAN's header.
const ERSPAN_3: [u8; 9] = [0x10, 0, 0x22, 0xeb, 0, 0, 0, 1, 0x20];

fn size(data: &[u8], more: usize) -> [u8; 2] {
    ((data.len() + more) as u16).to_be_bytes()
}

fn padded(mut data: Vec<u8>) -> Vec<u8> {
    data.resize(data.len().next_multiple_of(4), 0);
    data
}

fn indication(method: u8, data: &[u8]) -> Vec<u8> {
    let software = [0x80, 0x22, 0, 1, b'x', 0, 0, 0];
    let peer = [0, 0x12, 0, 8, 0, 1, 9, 9, 9, 9, 9, 9];
    let body = padded([&software[..], &peer, &[0, 0x13], &size(data, 0), data].concat());
    let cookie = [0x21, 0x12, 0xa4, 0x42];
    [&[0, method][..], &size(&body, 0), &cookie, &[7; 12], &body].concat()
}

/// An Ethernet frame with these parts for a payload.
pub fn ethernet(ether_type: u16, parts: &[&[u8]]) -> Vec<u8> {
    [&[2; 12][..], &ether_type.to_be_bytes(), &parts.concat()].concat()
}

/// The Ethernet frame of an IPv4 packet.
pub fn plain(packet: &[u8]) -> Vec<u8> {
    ethernet(0x0800, &[packet])
}

/// An IPv4 packet with these parts for a payload.
pub fn ip(protocol: u8, parts: &[&[u8]]) -> Vec<u8> {
    let (payload, hosts) = (parts.concat(), [192, 0, 2, 1, 192, 0, 2, 2]);
    let rest = [0, 0, 0, 0, 64, protocol, 0, 0];
    [&[0x45, 0][..], &size(&payload, 20), &rest, &hosts, &payload].concat()
}

/// The IPv4 packet of a datagram to `port`.
pub fn udp(port: u16, data: &[u8]) -> Vec<u8> {
    ip(
        17,
        &[
            &(port | 0xc000).to_be_bytes(),
            &port.to_be_bytes(),
            &size(data, 8),
            &[0, 0],
            data,
        ],
    )
}

/// The IPv4 packet of a TCP segment to `port`.
pub fn tcp(port: u16, sequence: u32, data: &[u8]) -> Vec<u8> {
    let rest = [0, 0, 0, 1, 0x50, 0x18, 0xff, 0xff, 0, 0, 0, 0];
    ip(
        6,
        &[
            &(port | 0xc000).to_be_bytes(),
            &port.to_be_bytes(),
            &sequence.to_be_bytes(),
            &rest,
            data,
        ],
    )
}

fn gre(parts: &[&[u8]]) -> Vec<u8> {
    plain(&ip(47, parts))
}

fn to_port(port: u16, parts: &[&[u8]]) -> Vec<u8> {
    plain(&udp(port, &parts.concat()))
}

/// A pcap file with the first `snap` bytes of each Ethernet frame, 10 ms apart.
pub fn pcap(frames: impl IntoIterator<Item = Vec<u8>>, snap: usize) -> Vec<u8> {
    let header = [0xa1b2_c3d4, 0x4_0002, 0, 0, snap as u32, 1];
    let mut file = header.map(u32::to_le_bytes).concat();
    for (index, frame) in (0..).zip(frames) {
        let kept = &frame[..snap.min(frame.len())];
        let record = [
            index / 100,
            index % 100 * 10_000,
            kept.len() as u32,
            frame.len() as u32,
        ];
        file.extend(record.map(u32::to_le_bytes).as_flattened());
        file.extend(kept);
    }
    file
}
