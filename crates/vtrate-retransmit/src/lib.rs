//! Splits a video frame's budget between source bits and repairs. It works with any RTP stack.
//!
//! The packet error rate (PER) picks a [`Scheme`] before each capture, [`split`] leaves room for
//! the resends that PER predicts, and a [`Planner`] keeps the books so that repairs never add to
//! the rate. A [`SliceSizer`] shrinks packets where bit errors make that pay.
//!
//! ```
//! use vtrate_retransmit::units::{Share, bytes, millis};
//! use vtrate_retransmit::{
//!     Capture, ErrorRate, Outcome, Plan, Planner, Prediction, Recovery, Scheme, Thresholds,
//! };
//!
//! // The acknowledgements show that one packet in five is lost.
//! let mut error_rate = ErrorRate::default();
//! for packet in 0..200 {
//!     error_rate.record(if packet % 5 == 0 { Outcome::Lost } else { Outcome::Arrived });
//! }
//!
//! let (mut planner, budget) = (Planner::new(Thresholds::default()), bytes(12_000));
//! planner.credit(budget);
//! let Plan::Encode(grant) = planner.plan(Capture {
//!     budget,
//!     interval: millis(40),
//!     error_rate: error_rate.get(),
//!     residual: Share::ZERO,
//!     prediction: Prediction::Inter,
//!     recovery: Recovery::Resend,
//! }) else {
//!     panic!("the capture is skipped");
//! };
//! assert_eq!(planner.scheme(), Scheme::Split);
//!
//! // The frame leaves room for its resends.
//! planner.spend(grant.source);
//! assert!(grant.source <= bytes(10_000) && planner.try_repair(bytes(1200)));
//! ```

mod error_rate;
mod planner;
mod scheme;
mod slices;
mod split;

pub use error_rate::{ErrorRate, Outcome};
pub use planner::{Capture, Grant, Plan, Planner, Prediction, Recovery, Timing};
pub use scheme::{Scheme, ThresholdError, Thresholds};
pub use slices::SliceSizer;
pub use split::{rounds, split};
pub use vtrate_units as units;
