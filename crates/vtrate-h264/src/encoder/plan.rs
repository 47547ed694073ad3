//! Chooses what the next frame is predicted from, and what it makes the decoder keep.

use std::sync::Arc;

use vtrate_units::{DataSize, bytes};

use super::Encoder;
use super::headers::{Basis, FrameHeader};
use crate::frame::Frame;
use crate::mirror::Role;

/// A smaller frame might have no room for a mark's commands.
const LEAST_FOR_MARK: DataSize = bytes(32);

/// The least that the next frame must be.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Due {
    Delta,
    Recovery,
    Keyframe,
}

pub(super) struct Plan {
    pub(super) header: FrameHeader,
    pub(super) role: Role,
    /// `None` for a keyframe.
    pub(super) reference: Option<Arc<Frame>>,
}

impl Encoder {
    pub(super) fn plan(&mut self, budget: DataSize) -> Plan {
        let predicted = match std::mem::replace(&mut self.due, Due::Delta) {
            Due::Delta => self.plan_delta(budget),
            Due::Recovery => self.plan_recovery(),
            Due::Keyframe => None,
        };
        predicted.unwrap_or_else(|| self.plan_keyframe())
    }

    fn plan_delta(&mut self, budget: DataSize) -> Option<Plan> {
        let previous = self.history.newest(self.cpu, &mut self.pool)?;
        let basis = if !self.format.has_long_term {
            Basis::Previous
        } else if self.long_term.follows_keyframe(self.frames) {
            Basis::LongTerm(0)
        } else {
            Basis::PreviousByName
        };
        let mark = (self.mark_is_due && budget >= LEAST_FOR_MARK)
            .then(|| self.long_term.mark(self.frames, &previous, self.proof))
            .flatten();
        self.mark_is_due &= mark.is_none();
        let id = self.id.next(false);
        Some(Plan {
            header: FrameHeader { id, basis, mark },
            role: mark.map_or(Role::Delta, |_| Role::Marking),
            reference: Some(previous),
        })
    }

    fn plan_recovery(&mut self) -> Option<Plan> {
        let (slot, picture) = self.long_term.recover(self.proof)?;
        self.history.rewind(Arc::clone(&picture));
        let mut id = self.id.next(false);
        // After a gap, a decoder takes this number for the sign of a lost keyframe.
        if id.frame_num == 1 && !self.long_term.follows_keyframe(self.frames) {
            id = id.next(false);
        }
        Some(Plan {
            header: FrameHeader {
                id,
                basis: Basis::LongTerm(slot),
                mark: None,
            },
            role: Role::Recovery,
            reference: Some(picture),
        })
    }

    fn plan_keyframe(&mut self) -> Plan {
        self.mark_is_due = false;
        let is_long_term = self.format.has_long_term;
        Plan {
            header: FrameHeader {
                id: self.id.next(true),
                basis: Basis::Nothing { is_long_term },
                mark: None,
            },
            role: Role::Key,
            reference: None,
        }
    }
}
