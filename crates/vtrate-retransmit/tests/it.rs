//! The published method's worked values, and the books that hold it to its budget.

use proptest::prelude::*;
use vtrate_retransmit::*;
use vtrate_units::*;

const RC: DataSize = DataSize::from_bits(100_000);

fn capture(error_rate: f64) -> Capture {
    Capture {
        budget: RC,
        interval: millis(40),
        error_rate: percent(error_rate),
        residual: Share::ZERO,
        prediction: Prediction::Inter,
        recovery: Recovery::Mirrored,
    }
}

/// A planner that has saved up its reserve, and no more.
fn settled() -> Planner {
    let mut planner = Planner::new(Thresholds::default());
    planner.credit(RC);
    planner.plan(capture(0.0));
    planner
}

fn step(planner: &mut Planner, capture: Capture) -> Plan {
    planner.credit(capture.budget);
    planner.plan(capture)
}

fn grant(bits: u64, intervals: u32) -> Plan {
    let source = DataSize::from_bits(bits);
    Plan::Encode(Grant { source, intervals })
}

#[test]
fn a_tenth_lost_leaves_90_91_kbit_for_one_round_and_90_09_for_two() {
    assert_eq!(split(RC, percent(10.0), 1).bits(), 90_909);
    assert_eq!(split(RC, percent(10.0), 2).bits(), 90_090);
}

#[test]
fn rounds_are_the_fewest_that_leave_five_percent() {
    let needed =
        [0.0, 10.0, 22.0, 23.0, 36.0, 40.0, 100.0].map(|it| rounds(percent(it), percent(5.0)));
    assert_eq!(needed, [1, 1, 1, 2, 2, 3, 8]);
}

#[test]
fn the_error_rate_picks_the_scheme() {
    let schemes =
        [9.9, 10.0, 30.0, 30.1].map(|it| Thresholds::default().scheme(percent(it)).number());
    assert_eq!(schemes, [0, 1, 1, 2]);
    let eager = Thresholds::default().with_schemes(percent(2.0), percent(8.0));
    assert_eq!(eager.unwrap().scheme(percent(9.0)), Scheme::DoubleInterval);
}

#[test]
fn scheme_0_keeps_nothing_back_only_with_mirroring() {
    let mut planner = settled();
    assert_eq!(step(&mut planner, capture(5.0)), grant(100_000, 1));
    assert!(!planner.resends());

    let mut planner = settled();
    let recovery = Recovery::Resend;
    assert_eq!(
        step(
            &mut planner,
            Capture {
                recovery,
                ..capture(5.0)
            }
        ),
        grant(95_238, 1)
    );
    assert!(planner.resends());
}

#[test]
fn scheme_2_and_intra_frames_take_the_next_interval_too() {
    let prediction = Prediction::Intra;
    // 200 kbit / (1 + 0.4 + 0.16 + 0.064)
    for (first, bits) in [
        (capture(40.0), 123_153),
        (
            Capture {
                prediction,
                ..capture(0.0)
            },
            200_000,
        ),
    ] {
        let mut planner = settled();
        assert_eq!(step(&mut planner, first), grant(bits, 2));
        planner.spend(RC * 2.0);
        assert_eq!(step(&mut planner, capture(0.0)), Plan::Skip);
        assert_eq!(step(&mut planner, capture(0.0)), grant(100_000, 1));
    }
}

#[test]
fn with_mirroring_resends_go_on_for_two_seconds_after_the_loss_has_fallen() {
    let mut planner = settled();
    step(&mut planner, capture(12.0));
    let resending = (0..100).take_while(|_| {
        step(&mut planner, capture(5.0));
        planner.resends()
    });
    assert_eq!(resending.count(), 49);
}

#[test]
fn without_mirroring_scheme_2_waits_until_a_single_budget_is_too_small() {
    let heavy = Capture {
        recovery: Recovery::Resend,
        ..capture(40.0)
    };
    assert_eq!(step(&mut settled(), heavy), grant(61_576, 1));
    let mut published = Planner::new(Thresholds::default().with_ample_source(Bitrate::MAX));
    let mut slow = Planner::new(Thresholds::default());
    step(&mut published, heavy);
    step(
        &mut slow,
        Capture {
            budget: kbps(150.0) * millis(40),
            ..heavy
        },
    );
    assert_eq!(
        [published.scheme(), slow.scheme()],
        [Scheme::DoubleInterval; 2]
    );
}

#[test]
fn scheme_2_keeps_a_minimum_of_source_bits() {
    assert_eq!(step(&mut settled(), capture(95.0)), grant(50_000, 2));
}

#[test]
fn scheme_3_skips_captures_until_its_time_is_up() {
    let mut planner = settled();
    let stuck = Capture {
        residual: percent(16.0),
        ..capture(20.0)
    };
    for _ in 0..5 {
        assert_eq!(step(&mut planner, stuck), Plan::Skip);
        assert_eq!(planner.scheme(), Scheme::RepairOnly);
    }
    assert_ne!(step(&mut planner, stuck), Plan::Skip);
    assert_eq!(planner.scheme(), Scheme::Split);
}

#[test]
fn thresholds_that_cannot_work_are_refused() {
    let usual = Thresholds::default();
    let swapped = usual
        .with_schemes(percent(40.0), percent(30.0))
        .unwrap_err();
    assert!(swapped.to_string().contains("scheme 1 would begin"));
    assert!(usual.with_repair_only(percent(15.0), secs(3)).is_err());
    assert_eq!(
        usual.with_split(percent(5.0), Share::ZERO),
        Err(ThresholdError::NoSource)
    );
}

#[test]
fn the_error_rate_rests_on_enough_packets_ignores_an_outage_and_outlasts_a_lull() {
    let mut rate = ErrorRate::default();
    [Outcome::Arrived, Outcome::Lost, Outcome::Arrived]
        .into_iter()
        .for_each(|it| rate.record(it));
    assert_eq!(rate.get(), percent(2.0));
    (0..1000).for_each(|n| {
        rate.record(if n % 5 == 0 {
            Outcome::Lost
        } else {
            Outcome::Arrived
        })
    });
    assert_within!(rate.get(), percent(20.0)..percent(20.5));
    (0..500).for_each(|_| rate.record(Outcome::Lost));
    assert_within!(rate.get(), percent(20.0)..percent(25.0));
    (0..300).for_each(|_| rate.record(Outcome::Arrived));
    assert_within!(rate.get(), percent(10.0)..percent(20.0));
    (0..3000).for_each(|_| rate.record(Outcome::Arrived));
    assert_within!(rate.get(), Share::ZERO..percent(1.0));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// However many resends are wanted, no frame and its repairs reach into a later frame's budget.
    #[test]
    fn source_and_repair_bits_stay_within_the_budgets_so_far(
        frames in prop::collection::vec(
            (2_000..400_000_u64, 0.0..70.0, 0.0..30.0, 0..20_u8, any::<bool>(), 0.5..=1.0, 0..60_usize),
            1..200,
        ),
    ) {
        let mut planner = Planner::new(Thresholds::default());
        let (mut given, mut spent, mut ahead) = (DataSize::ZERO, DataSize::ZERO, DataSize::ZERO);
        for (bits, error_rate, residual, kind, mirrored, fill, resends) in frames {
            // A double interval is paid at the rate of its first half.
            let budget = if ahead.is_zero() { DataSize::from_bits(bits) } else { ahead };
            let next = Capture {
                budget,
                residual: percent(residual),
                prediction: if kind == 0 { Prediction::Intra } else { Prediction::Inter },
                recovery: if mirrored { Recovery::Mirrored } else { Recovery::Resend },
                ..capture(error_rate)
            };
            given += budget - std::mem::take(&mut ahead);
            if let Plan::Encode(grant) = step(&mut planner, next) {
                ahead = budget * f64::from(grant.intervals - 1);
                given += ahead;
                prop_assert!(grant.source <= (budget + ahead) * 1.1);
                planner.spend(grant.source * fill);
                spent += grant.source * fill;
            }
            let paid = (0..resends).filter(|_| planner.try_repair(bytes(400))).count();
            spent += bytes(400 * paid);
            prop_assert!(spent <= given, "{spent} of {given}");
        }
    }
}

#[test]
fn parity_takes_the_place_of_the_room_for_resends_if_it_is_more() {
    let source = [5.0, 25.0].map(|parity| {
        let mut planner = settled();
        planner.reserve_for_parity(percent(parity));
        step(&mut planner, capture(10.0))
    });
    assert_eq!(source, [grant(90_909, 1), grant(75_000, 1)]);
}

fn instant() -> Planner {
    let mut planner = Planner::new(Thresholds::default());
    planner.set_timing(Timing::Instant);
    planner
}

#[test]
fn instant_timing_gives_the_published_budgets_and_carries_nothing_over() {
    let mut planner = instant();
    // Nothing is spent, and yet no later frame gets more.
    let plans = [0.0, 10.0, 0.0, 50.0, 0.0, 0.0].map(|loss| step(&mut planner, capture(loss)));
    let doubled = split(RC * 2.0, percent(50.0), 4).bits();
    let whole = grant(100_000, 1);
    assert_eq!(
        plans,
        [
            whole,
            grant(90_909, 1),
            whole,
            grant(doubled, 2),
            Plan::Skip,
            whole
        ]
    );
    assert!(!planner.resends());
}

#[test]
fn instant_repairs_end_with_the_frame_s_budget_and_an_overshoot_is_paid_back() {
    let mut planner = instant();
    step(&mut planner, capture(0.0));
    step(&mut planner, capture(10.0));
    planner.spend(DataSize::from_bits(90_000));
    let resends = (0..20).filter(|_| planner.try_repair(bytes(125)));
    assert_eq!(resends.count(), 10);
    planner.spend(DataSize::from_bits(20_000));
    assert_eq!(step(&mut planner, capture(0.0)), grant(80_000, 1));
}

#[test]
fn instant_scheme_3_lasts_until_the_residual_is_down_to_15_percent() {
    let mut planner = instant();
    let with = |residual| Capture {
        residual: percent(residual),
        ..capture(0.0)
    };
    for _ in 0..25 {
        assert_eq!(step(&mut planner, with(16.0)), Plan::Skip);
        assert!(planner.scheme() == Scheme::RepairOnly && planner.try_repair(RC));
    }
    assert_eq!(step(&mut planner, with(15.0)), grant(100_000, 1));
}

/// The slice size after 4,000 packets, of which every fifth is short, and whether it is in doubt.
fn slice_after(loss_of: impl Fn(f64) -> f64) -> (usize, bool) {
    let (mut sizer, mut state) = (SliceSizer::default(), 1_u64);
    for number in 0..4000 {
        let size = if number % 5 == 0 { 200 } else { 1200 };
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        let is_lost = ((state >> 40) as f64) < loss_of(size as f64) * f64::from(1 << 24);
        sizer.on_sent(number, bytes(size));
        sizer.on_outcome(
            number,
            if is_lost {
                Outcome::Lost
            } else {
                Outcome::Arrived
            },
        );
    }
    let (largest, header) = (bytes(1200), bytes(40));
    (
        sizer.size(largest, header).bytes(),
        sizer.is_in_doubt(percent(20.0), largest, header),
    )
}

#[test]
fn slices_shrink_with_the_bit_error_rate_and_not_with_the_packet_loss() {
    let bits = |rate: f64| slice_after(|size| 1.0 - (1.0 - rate).powf(8.0 * size)).0;
    assert_eq!([1e-6, 2e-5, 7e-5, 4e-4].map(bits), [1200, 600, 300, 128]);
    assert_eq!(slice_after(|_| 0.2), (1200, false));
    let in_doubt = |loss| SliceSizer::default().is_in_doubt(percent(loss), bytes(1200), bytes(40));
    assert_eq!([5.0, 20.0].map(in_doubt), [false, true]);
}
