//! Reads scenario files.

use std::path::Path;

use toml::de::{DeTable, DeValue};
use vtrate_units::{DataSize, bytes};

use super::Scenario;
use crate::error::{Error, Mistake};
use crate::{Trace, TraceUnit};

/// Room for the most changes that a scenario may hold, each with a comment.
const MAX_FILE: DataSize = bytes(2_000_000);
const VERSION: u32 = 1;

impl Scenario {
    /// A built-in scenario, or else the TOML file at this path with the trace that it names.
    pub fn load(name: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_with(name.as_ref(), None)
    }

    /// The same, with `unit` in place of the file's `trace_unit`.
    pub fn load_in(name: impl AsRef<Path>, unit: TraceUnit) -> Result<Self, Error> {
        Self::load_with(name.as_ref(), Some(unit))
    }

    fn load_with(path: &Path, unit: Option<TraceUnit>) -> Result<Self, Error> {
        let name = path.to_string_lossy();
        if let Some(text) = Self::built_in_text(&name) {
            return Self::parse(&name, text);
        }
        if path.components().count() == 1 && !name.ends_with(".toml") && !path.exists() {
            return Err(Error::UnknownScenario(name.into_owned()));
        }
        let mut scenario = Self::parse(&name, &vtrate_text::read(path, MAX_FILE)?)?;
        scenario.name = path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        scenario.trace_unit = unit.or(scenario.trace_unit);
        if let Some(file) = &mut scenario.trace_file {
            *file = path.with_file_name(&file);
            scenario.trace = Some(Trace::load_in(
                file,
                scenario.trace_unit.unwrap_or_default(),
            )?);
        }
        Ok(scenario)
    }

    /// Reads and checks the text of a scenario file. This opens no trace file.
    pub fn parse(name: &str, text: &str) -> Result<Self, Error> {
        let scenario = Self::read(text).map_err(|mistake| mistake.in_file(name))?;
        Ok(Self {
            name: name.to_owned(),
            ..scenario
        })
    }

    fn read(text: &str) -> Result<Self, Mistake> {
        let line = |offset: usize| {
            1 + text
                .bytes()
                .take(offset)
                .filter(|byte| *byte == b'\n')
                .count()
        };
        let located = |error: toml::de::Error| {
            let at = error.span().map(|span| line(span.start));
            Mistake::at(at, error.message().replace('\n', "; "))
        };
        let root = DeValue::Table(DeTable::parse(text).map_err(located)?.into_inner());
        // A later format's keys would be unknown here, so its version is the better complaint.
        if let Some(version) = root.get("version")
            && version.get_ref().as_integer().map(|number| number.as_str()) != Some("1")
        {
            let cause = format!("this program reads only `version = {VERSION}`");
            return Err(Mistake::at(line(version.span().start), cause));
        }
        let scenario: Self = toml::from_str(text).map_err(located)?;
        if scenario.version.is_none() {
            return Err(Mistake::at(
                1,
                format!("a scenario starts with `version = {VERSION}`"),
            ));
        }
        scenario
            .find_problem()
            .map_err(|problem| Mistake::at(offset_of(&root, &problem.key).map(line), problem))?;
        Ok(scenario)
    }
}

/// Where a key such as `change.2.link.rate` stands, or the nearest table around it.
fn offset_of(mut value: &DeValue<'_>, key: &str) -> Option<usize> {
    let mut offset = None;
    for part in key.split('.') {
        let inner = match part.parse::<usize>() {
            Ok(index) => value.get(index),
            Err(_) => value.get(part),
        };
        let Some(inner) = inner else { break };
        (offset, value) = (Some(inner.span().start), inner.get_ref());
    }
    offset
}
