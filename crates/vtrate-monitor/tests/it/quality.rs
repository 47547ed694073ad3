//! The loss distance, its weights, and the figures beside it.

use vtrate_monitor::{
    Config, DistanceUnit, IntervalLength, IntraRule, LostSize, Monitor, Ratio, Weights,
};
use vtrate_units::{assert_within, kbps, millis, secs};

use crate::support::{ORIGINS, Outcome, run, stream, without};

/// Four groups of an intra frame and two predicted ones.
const EXAMPLE: [&[usize]; 12] = [
    &[1200, 705],
    &[356],
    &[122],
    &[1200, 467],
    &[502],
    &[301],
    &[1200, 722],
    &[202],
    &[392],
    &[1200, 456],
    &[188],
    &[376],
];
const EXAMPLE_LOSSES: [usize; 5] = [3, 4, 7, 8, 9];

fn example(origin: (u16, u32), lost: &[usize], configure: impl FnOnce(&mut Config)) -> Outcome {
    run(
        &without(stream(origin, &EXAMPLE), lost.to_vec()),
        |config| {
            config.intra = IntraRule::Ratio(Ratio::default());
            config.lost_size = LostSize::IntervalMean;
            config.weights = Weights::NEUTRAL;
            configure(config);
        },
    )
}

#[test]
fn the_worked_example_is_23_across_wraps() {
    for origin in ORIGINS {
        let outcome = example(origin, &EXAMPLE_LOSSES, |_| ());
        assert_eq!(outcome.intra(), [0, 3, 6, 9]);
        assert_eq!(outcome.lost(), [0, 1, 1, 0, 1, 1, 1, 0, 0, 0, 0, 0]);
        assert_eq!(outcome.summary.loss_distance, 23);
        assert_within!(outcome.summary.weighted_loss_distance, 22.999..23.001);
        assert_within!(outcome.summary.impaired.get() * 12.0, 6.99..7.01);
    }
}

#[test]
fn no_loss_is_zero() {
    let summary = example(ORIGINS[0], &[], |config| {
        config.weights = Weights::default()
    })
    .summary;
    assert_eq!(
        (summary.loss_distance, summary.weighted_loss_distance),
        (0, 0.0)
    );
    assert_eq!((summary.impaired.get(), summary.freezes), (0.0, 0));
}

#[test]
fn each_weight_moves_the_value_as_stated() {
    let weighted = |lost: &[usize], set: fn(&mut Weights)| {
        let outcome = example(ORIGINS[0], lost, |config| set(&mut config.weights));
        (outcome.summary.weighted_loss_distance * 1e3).round() / 1e3
    };
    // The loss in the third intra frame has distance 5.
    assert_eq!(weighted(&EXAMPLE_LOSSES, |w| w.intra = 3.0), 33.0);
    assert_eq!(
        weighted(&EXAMPLE_LOSSES, |w| w.loss_rate = 16.0),
        23.0 * 6.0
    );
    // Distances of 2, 1, 5 and 4 whole frames, and half a frame over 3.
    assert_eq!(
        weighted(&EXAMPLE_LOSSES, |w| w.unit = DistanceUnit::Frames),
        13.5
    );
    // The same, where any number of open losses counts as one.
    let once = |w: &mut Weights| (w.unit, w.overlap) = (DistanceUnit::Frames, 0.0);
    assert_eq!(weighted(&EXAMPLE_LOSSES, once), 7.0);
    // Two losses in one frame, at distances 5 and 4.
    assert_eq!(weighted(&[9, 10], |w| w.same_frame = 1.0), 18.0);
    let long = |w: &mut Weights| (w.long_distance, w.distance_scale) = (3.0, 4.0);
    let one = |distance: f64| 3.0 * distance - 8.0 * (1.0 - (-distance / 4.0).exp());
    let expected: f64 = [3.0, 2.0, 7.0, 6.0, 5.0].map(one).iter().sum();
    assert_within!(weighted(&EXAMPLE_LOSSES, long) - expected, -0.001..0.001);
}

#[test]
fn an_open_loss_counts_to_the_end_of_each_interval() {
    let packets = without(stream(ORIGINS[1], &[[100; 2]; 90]), [51]);
    for length in [
        IntervalLength::Time(secs(1)),
        IntervalLength::Frames(30),
        IntervalLength::Packets(60),
    ] {
        let outcome = run(&packets, |config| config.interval = length);
        let values: Vec<_> = outcome
            .intervals
            .iter()
            .map(|it| it.loss_distance)
            .collect();
        assert_eq!(
            (values, outcome.summary.loss_distance),
            (vec![9, 60, 60], 129)
        );
        assert_eq!(outcome.intervals[1].impaired.get(), 1.0);
    }
}

#[test]
fn rates_jitter_and_freezes_read_true() {
    let mut packets = stream(ORIGINS[0], &[[1000]; 900]);
    for packet in packets.iter_mut().step_by(2) {
        packet.arrival += millis(10);
    }
    let summary = run(&packets, |_| ()).summary;
    assert_within!(summary.bit_rate, kbps(239.9)..kbps(240.1));
    assert_within!(summary.frame_rate, 29.99..30.01);
    assert_within!(summary.jitter.millis(), 9.7..10.0);
    assert_eq!(summary.freezes, 0);

    let summary = run(&without(packets, (101..=103).chain(201..=211)), |_| ()).summary;
    assert_eq!((summary.freezes, summary.frozen), (1, millis(400)));
}

#[test]
fn senseless_settings_are_refused() {
    let changes: [fn(&mut Config); 4] = [
        |config| config.interval = IntervalLength::Frames(0),
        |config| config.lost_size = LostSize::Window(0),
        |config| config.weights.intra = f64::NAN,
        |config| config.reorder_window = secs(-1),
    ];
    for change in changes {
        let mut config = Config::default();
        change(&mut config);
        assert!(Monitor::new(&config).is_err(), "{config:?}");
    }
}

#[test]
fn the_score_falls_by_the_share_of_frames_that_a_loss_spoils() {
    let score = |lost: &[usize], healing| {
        let mut config = Config::default();
        config.intra = IntraRule::Payload;
        let mut monitor = Monitor::new(&config).unwrap();
        assert_eq!(monitor.summary().score(), None);
        monitor.set_healing(healing);
        for packet in without(stream(ORIGINS[0], &[[500]; 100]), lost.to_vec()) {
            monitor.push(packet);
        }
        monitor.finish();
        monitor.summary().score().unwrap()
    };
    assert_eq!(score(&[], None), 100.0);
    assert_within!(score(&[60], None), 59.0..61.0);
    assert_within!(score(&[60], Some(millis(350))), 89.0..91.0);
    assert_eq!(score(&[2, 4, 6, 8], None), 0.0);
}
