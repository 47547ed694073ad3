//! The stored equations, in reduced row echelon form.

use vtrate_units::SeqNo;

use crate::equation::Equation;
use crate::history::Source;

/// Enough to lose half of the largest window. It bounds the work that one packet causes.
const MAX_EQUATIONS: usize = 64;

/// Equations in the order of their pivots. No pivot occurs in another equation.
///
/// So dropping an equation loses nothing about any unknown but its pivot. And since the pivot is
/// its oldest unknown, no covered packet waits for an older one that may never come.
#[derive(Debug, Default)]
pub(crate) struct System {
    equations: Vec<Equation>,
}

impl System {
    pub(crate) fn is_empty(&self) -> bool {
        self.equations.is_empty()
    }

    pub(crate) fn has_pivot(&self, seq: SeqNo) -> bool {
        self.equations.iter().any(|it| it.pivot() == seq)
    }

    /// Adds an equation, unless it follows from the others.
    pub(crate) fn insert(&mut self, mut new: Equation) {
        for stored in &self.equations {
            new.eliminate(stored);
        }
        if new.is_empty() {
            return;
        }
        let older = |stored: &Equation| stored.pivot() - new.pivot() < 0;
        let index = self.equations.partition_point(older);
        for stored in &mut self.equations[..index] {
            stored.eliminate(&new);
        }
        self.equations.insert(index, new);
    }

    /// Takes a source that has arrived out of every equation.
    pub(crate) fn substitute(&mut self, seq: SeqNo, source: &Source) {
        if let Some(index) = self.equations.iter().position(|it| it.pivot() == seq) {
            // Its next unknown becomes a pivot, and must leave the other equations.
            let mut equation = self.equations.remove(index);
            equation.substitute(seq, source);
            self.insert(equation);
        } else {
            self.equations.retain_mut(|equation| {
                equation.substitute(seq, source);
                !equation.is_empty()
            });
        }
    }

    /// Removes the equations that have only their pivot left, oldest first.
    pub(crate) fn take_solved(&mut self) -> impl Iterator<Item = Equation> {
        self.equations.extract_if(.., |it| it.is_solved())
    }

    /// Keeps the limit by giving up the oldest pivot, which is the least likely to be in time.
    pub(crate) fn drop_excess(&mut self) {
        let excess = self.equations.len().saturating_sub(MAX_EQUATIONS);
        self.equations.drain(..excess);
    }

    pub(crate) fn retain(&mut self, keep: impl FnMut(&Equation) -> bool) {
        self.equations.retain(keep);
    }
}
