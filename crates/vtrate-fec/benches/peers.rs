//! The CPU time of encoding and decoding, beside cu-fec and reed-solomon-simd.
//!
//! `cargo bench -p vtrate-fec --bench peers`. All three get the same packets, the same losses and
//! one parity packet for four sources. reed-solomon-simd is a block code: its parity comes only at
//! the end of each window, so it does less work and repairs later. cu-fec has symbols of a fixed
//! size. So vtrate uses neither.
//!
//! On an AMD EPYC virtual machine, with windows of 32 and 44, vtrate-fec takes 0.61 and 0.79 µs per
//! packet. cu-fec 1.3 takes 8.9 times as long, and reed-solomon-simd 3.1 takes 10.9 and 7.8 times.

use std::time::{Duration, Instant};

use bytes::Bytes;
use cu_fec::{
    DensityThreshold, EncodingSymbolId, Field, RepairParameters, RlcConfig, RlcDecoder, RlcEncoder,
};
use fastrand::Rng;
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};
use vtrate_fec::units::SeqNo;
use vtrate_fec::{Decoder, MAX_PAYLOAD, MAX_WINDOW, ParityWriter};

const SIZE: usize = 1200;
/// A multiple of every window, and small enough to stay in the cache as a live stream does.
const SOURCES: usize = 440 * 4;
const SOURCES_PER_PARITY: usize = 4;
const LOSS: f64 = 0.05;
const ROUNDS: usize = 25;

struct Trial {
    window: usize,
    payloads: Vec<Bytes>,
    source_arrives: Vec<bool>,
    parity_arrives: Vec<bool>,
}

struct Cost {
    encode: Duration,
    decode: Duration,
    rebuilt: usize,
}

impl Trial {
    fn new(window: usize) -> Self {
        let mut random = Rng::with_seed(1);
        let mut arrivals = |count| (0..count).map(|_| random.f64() >= LOSS).collect();
        let (source_arrives, parity_arrives) =
            (arrivals(SOURCES), arrivals(SOURCES / SOURCES_PER_PARITY));
        let payload = |_| Bytes::from_iter((0..SIZE).map(|_| random.u8(..)));
        let payloads = (0..SOURCES).map(payload).collect();
        Self {
            window,
            payloads,
            source_arrives,
            parity_arrives,
        }
    }

    /// The sources that arrive between parity packet `index` and the one before.
    fn arrivals_before(&self, index: usize) -> impl Iterator<Item = usize> {
        let sources = index * SOURCES_PER_PARITY..(index + 1) * SOURCES_PER_PARITY;
        sources.filter(|&seq| self.source_arrives[seq])
    }
}

fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

/// Written to in advance, so that no encoder is charged for page faults.
fn parity_buffers(size: usize) -> Vec<Vec<u8>> {
    vec![vec![1; size]; SOURCES / SOURCES_PER_PARITY]
}

fn vtrate(trial: &Trial) -> Cost {
    let mut parity = parity_buffers(SIZE + vtrate_fec::OVERHEAD);
    let encode = timed(|| {
        for (index, out) in parity.iter_mut().enumerate() {
            let end = (index + 1) * SOURCES_PER_PARITY;
            let first = end.saturating_sub(trial.window);
            let mut writer = ParityWriter::new(out, SeqNo(first as i64), index as u8);
            for payload in &trial.payloads[first..end] {
                writer.add(0, &[payload]).unwrap();
            }
        }
    });
    let parity = Vec::from_iter(parity.into_iter().map(Bytes::from));
    let (mut decoder, mut rebuilt) = (Decoder::new(), 0);
    let decode = timed(|| {
        for (index, parity) in parity.iter().enumerate() {
            for seq in trial.arrivals_before(index) {
                decoder.add_source(SeqNo(seq as i64), 0, trial.payloads[seq].clone());
            }
            if trial.parity_arrives[index] {
                decoder.add_parity(SeqNo(0), parity.clone()).unwrap();
            }
            while let Some(packet) = decoder.poll() {
                assert_eq!(packet.payload, trial.payloads[packet.seq.0 as usize]);
                rebuilt += 1;
            }
        }
    });
    Cost {
        encode,
        decode,
        rebuilt,
    }
}

fn cu_fec(trial: &Trial) -> Cost {
    let config = RlcConfig::new(SIZE, trial.window, Field::Gf256).unwrap();
    let mut encoder = RlcEncoder::<SIZE, 64>::new(config, EncodingSymbolId::new(0)).unwrap();
    let (mut parity, mut ids) = (parity_buffers(SIZE), Vec::new());
    let encode = timed(|| {
        for (sources, out) in trial.payloads.chunks(SOURCES_PER_PARITY).zip(&mut parity) {
            for payload in sources {
                encoder.push_source(payload).unwrap();
            }
            let parameters = RepairParameters::new(ids.len() as u16, DensityThreshold::FULL);
            ids.push(encoder.encode_repair(parameters, out).unwrap());
        }
    });
    let (mut decoder, mut rebuilt) = (RlcDecoder::<SIZE, 64, 16>::new(config, 16).unwrap(), 0);
    let decode = timed(|| {
        for (index, parity) in parity.iter().enumerate() {
            for seq in trial.arrivals_before(index) {
                let id = EncodingSymbolId::new(seq as u32);
                let report = decoder.receive_source(id, &trial.payloads[seq]).unwrap();
                rebuilt += report.recovered();
            }
            if trial.parity_arrives[index] {
                rebuilt += decoder
                    .receive_repair(ids[index], parity)
                    .unwrap()
                    .recovered();
            }
        }
    });
    Cost {
        encode,
        decode,
        rebuilt,
    }
}

fn reed_solomon(trial: &Trial) -> Cost {
    let (block, spare) = (trial.window, trial.window / SOURCES_PER_PARITY);
    let mut encoder = ReedSolomonEncoder::new(block, spare, SIZE).unwrap();
    let mut parity = parity_buffers(SIZE);
    let encode = timed(|| {
        for (sources, out) in trial.payloads.chunks(block).zip(parity.chunks_mut(spare)) {
            for payload in sources {
                encoder.add_original_shard(payload).unwrap();
            }
            for (out, shard) in out
                .iter_mut()
                .zip(encoder.encode().unwrap().recovery_iter())
            {
                out.copy_from_slice(shard);
            }
        }
    });
    let (mut decoder, mut rebuilt) = (ReedSolomonDecoder::new(block, spare, SIZE).unwrap(), 0);
    let decode = timed(|| {
        for first in (0..SOURCES / SOURCES_PER_PARITY).step_by(spare) {
            decoder.reset(block, spare, SIZE).unwrap();
            for (index, shard) in (first..).zip(&parity[first..][..spare]) {
                for seq in trial.arrivals_before(index) {
                    decoder
                        .add_original_shard(seq % block, &trial.payloads[seq])
                        .unwrap();
                }
                if trial.parity_arrives[index] {
                    decoder.add_recovery_shard(index - first, shard).unwrap();
                }
            }
            rebuilt += decoder
                .decode()
                .map_or(0, |it| it.restored_original_iter().count());
        }
    });
    Cost {
        encode,
        decode,
        rebuilt,
    }
}

/// The dearest packet that a peer can send: jumbo parity that meets a full set of equations.
fn dearest_packet() -> Duration {
    let (mut decoder, payload) = (Decoder::new(), vec![7; MAX_PAYLOAD]);
    let times = (0..MAX_WINDOW as u8 / 2).map(|key| {
        let mut parity = Vec::new();
        let mut writer = ParityWriter::new(&mut parity, SeqNo(0), key);
        (0..MAX_WINDOW).for_each(|_| writer.add(0, &[&payload]).unwrap());
        if key == 0 {
            (64..128).for_each(|seq| decoder.add_source(SeqNo(seq), 0, payload.clone().into()));
        }
        timed(|| decoder.add_parity(SeqNo(0), parity.into()).unwrap())
    });
    times.max().unwrap()
}

fn main() {
    let codes = [
        ("vtrate-fec", vtrate as fn(&Trial) -> Cost),
        ("cu-fec", cu_fec),
        ("reed-solomon-simd", reed_solomon),
    ];
    println!("Microseconds per source packet of {SIZE} bytes, the best of {ROUNDS} rounds");
    println!("window  code               encode  decode    both   ratio  rebuilt");
    for window in [32, 44] {
        let trial = Trial::new(window);
        let lost = trial.source_arrives.iter().filter(|&&it| !it).count();
        // Taking turns exposes all three to the same load on the machine.
        let rounds = Vec::from_iter((0..ROUNDS).map(|_| codes.map(|(_, run)| run(&trial))));
        let best = |code: usize, part: fn(&Cost) -> Duration| {
            let time = rounds.iter().map(|round| part(&round[code])).min().unwrap();
            time.as_secs_f64() * 1e6 / SOURCES as f64
        };
        let parts = |code| (best(code, |it| it.encode), best(code, |it| it.decode));
        let ours = parts(0).0 + parts(0).1;
        for (code, (name, _)) in codes.iter().enumerate() {
            let ((encode, decode), rebuilt) = (parts(code), rounds[0][code].rebuilt);
            let (both, ratio) = (encode + decode, (encode + decode) / ours);
            println!(
                "{window:6}  {name:17} {encode:7.2} {decode:7.2} {both:7.2} {ratio:7.1}  {rebuilt} of {lost}"
            );
        }
    }
    let dearest = (0..ROUNDS).map(|_| dearest_packet()).min().unwrap();
    println!("Jumbo parity that solves 64 equations: {dearest:.0?}");
}
