//! What is kept of the calls that have ended, for the terminal, `--json` and `--report`.

use std::collections::VecDeque;

use serde_json::{Value, json};

use super::call::{Call, Kind};
use super::media::Outcome;
use crate::call::{Ended, Record};
use crate::flags::CallFlags;
use crate::output::Output;
use crate::terminal;

const MAX_KEPT: usize = 64;

/// Which call the report and the top of the JSON describe: the last of the highest rank.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    NeverConnected,
    Connected,
    Published,
    /// It wrote the file that `--out` names.
    Recorded,
}

struct Foremost {
    rank: Rank,
    title: String,
    record: Record,
    fields: Value,
}

#[derive(Default)]
pub(super) struct Results {
    /// Each with the call's id.
    latest: VecDeque<(String, Value)>,
    foremost: Option<Foremost>,
    /// The first failure of an input or an output, which is the server's too when it exits.
    error: Option<anyhow::Error>,
}

impl Results {
    pub(super) fn add(&mut self, call: &Call, outcome: Outcome, flags: &CallFlags) {
        let Outcome {
            mut record,
            failure,
            out,
        } = outcome;
        let error = std::mem::replace(&mut record.outcome, Ok(())).err();
        let mut fields = json!(record.summary);
        fields["call"] = json!(call.number);
        fields["kind"] = json!(call.kind);
        fields["out"] = json!(out.as_ref().map(Output::to_string));
        fields["error"] = json!(error.as_ref().map(|it| format!("{it:#}")).or(failure));
        terminal::note(format_args!("{call}: ended: {}", why(&fields)));
        let rank = match call.kind {
            _ if call.session.borrow().is_none() => Rank::NeverConnected,
            Kind::Whip if out.is_some() && out == flags.out => Rank::Recorded,
            Kind::Whip => Rank::Published,
            Kind::Whep | Kind::Echo => Rank::Connected,
        };
        let title = format!("Result of {call}");
        if rank > Rank::NeverConnected {
            let _ = terminal::print(format_args!("\n{title}\n{}", record.summary));
        }
        // An echo has no file, and only its peer's pictures can make it fail.
        self.error = (self.error.take()).or(error.filter(|_| call.kind != Kind::Echo));

        if self.latest.len() == MAX_KEPT {
            self.latest.pop_front();
        }
        self.latest.push_back((call.id.clone(), fields.clone()));
        if self.foremost.as_ref().is_none_or(|it| it.rank <= rank) {
            self.foremost = Some(Foremost {
                rank,
                title,
                record,
                fields,
            });
        }
    }

    pub(super) fn why_ended(&self, id: &str) -> Option<&str> {
        let (_, fields) = self.latest.iter().find(|(known, _)| known == id)?;
        Some(why(fields))
    }

    /// Writes the results of a server that has stopped for `reason`.
    pub(super) fn finish(self, flags: &CallFlags, reason: Ended) -> anyhow::Result<()> {
        let (title, record, mut fields) = match self.foremost {
            Some(it) => (it.title, it.record, it.fields),
            None => {
                let record = Record::empty(flags, reason);
                let mut fields = json!(record.summary);
                for name in ["call", "kind", "out", "error"] {
                    fields[name] = Value::Null;
                }
                ("No call".into(), record, fields)
            }
        };
        fields["calls"] = self.latest.into_iter().map(|(_, fields)| fields).collect();
        let written = record.write(flags, &title, &fields);
        self.error.map_or(written, Err)
    }
}

fn why(fields: &Value) -> &str {
    (fields["error"].as_str().or(fields["ended"].as_str())).unwrap_or_default()
}
