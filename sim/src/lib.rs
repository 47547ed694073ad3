//! Link models, scenarios, metrics and reports for vtrate.
//!
//! A [`Scenario`] describes the links and the flows on them. A [`Simulation`] runs it in virtual
//! time, with real endpoints that exchange real packets, and the same seed gives the same
//! [`Outcome`]. A [`Testbed`] is the links and the measuring alone, for calls in real time.
//!
//! ```
//! use vtrate_sim::Scenario;
//! use vtrate_units::{kbps, mbps, secs};
//!
//! let scenario = Scenario::link(mbps(2.0)).at(secs(20), kbps(500.0)).lasting(secs(40));
//! let call = scenario.simulate().seed(7).run()?;
//! assert!(call.drain_time() < secs(3));
//! assert!(call.send_rate(secs(30)..secs(40)) > kbps(400.0));
//! # Ok::<(), vtrate_sim::Error>(())
//! ```

mod error;
pub mod everyday;
mod link;
mod measure;
mod outcome;
#[cfg(feature = "peers")]
pub mod peers;
mod phone;
mod random;
mod report;
mod run;
mod scenario;
mod settings;
mod tcp;
mod testbed;
mod timeline;
mod trace;

pub use error::Error;
pub use link::{Aqm, BitErrors, Conditions, EcnFault, EcnSignal, Overflow, QueueLimit, Stalls};
pub use measure::{StreamLog, freeze_threshold};
pub use outcome::{Outcome, Sample, Stream, summary};
pub use phone::{Phone, PhoneModel};
pub use report::Report;
pub use run::{Observer, Run, Simulation, run_all};
pub use scenario::{
    Call, CallEcn, Counting, Direction, Flow, ModelEncoder, Scenario, TcpAlgorithm, TcpFlow, Way,
};
pub use testbed::{Datagram, Testbed};
pub use trace::{Trace, TraceUnit, UnknownTraceUnit};
// Their paths in the first release.
#[doc(hidden)]
pub use {vtrate_report as html, vtrate_text as text};
