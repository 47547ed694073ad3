//! The store of reference pictures: lists (clause 8.2.4) and marking (clause 8.2.5).

use h264_reader::nal::slice::{
    DecRefPicMarking, MemoryManagementControlOperation as Step, ModificationOfPicNums as Change,
    SliceHeader,
};

use super::headers::{Header, Sequence, resets};
use crate::canvas::Reference;

/// The name that the stream knows a stored picture by.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Name {
    /// Its `frame_num`.
    Short(u32),
    /// Its long-term index.
    Long(u32),
}

#[derive(Default)]
pub(super) struct References {
    /// Oldest first.
    stored: Vec<(Name, Reference)>,
    /// The `frame_num` of the last reference picture.
    last_frame_num: Option<u32>,
}

impl References {
    /// The reference picture that was decoded last.
    pub(super) fn newest(&self) -> Option<&Reference> {
        self.stored.last().map(|(_, reference)| reference)
    }

    pub(super) fn long_term(&self, index: u32) -> Option<&Reference> {
        let found = self.stored.iter().find(|it| it.0 == Name::Long(index));
        found.map(|(_, reference)| reference)
    }

    /// Lets `stand_in` take the place of the pictures that `frame_num` has jumped over, and returns
    /// their number.
    pub(super) fn fill_gap(
        &mut self,
        frame_num: u32,
        sequence: &Sequence,
        stand_in: &Reference,
    ) -> u32 {
        let back = |steps: u32| frame_num.wrapping_sub(steps) % sequence.frame_nums;
        let missing = match self.last_frame_num {
            Some(last) if last == frame_num => 0,
            Some(last) => back(last + 1),
            None => frame_num,
        };
        for steps in (1..=missing.min(sequence.max_references as u32)).rev() {
            self.store(Name::Short(back(steps)), stand_in.clone(), sequence);
            self.last_frame_num = Some(back(steps));
        }
        missing
    }

    /// Builds a slice's list. `stand_in` takes the place of pictures that are not stored.
    pub(super) fn list(&self, header: &Header, stand_in: &Reference, list: &mut Vec<Reference>) {
        let length = header.list_length();
        let mut names: Vec<Name> = self.stored.iter().rev().map(|(name, _)| *name).collect();
        names.sort_by_key(|name| match name {
            Name::Short(_) => None,
            Name::Long(index) => Some(*index),
        });
        names.truncate(length);
        let mut number = u32::from(header.slice.frame_num);
        for (at, change) in header.list_changes().iter().take(length).enumerate() {
            number = match change {
                Change::Subtract(less) => number.wrapping_sub(*less).wrapping_sub(1),
                Change::Add(more) => number.wrapping_add(*more).wrapping_add(1),
                _ => number,
            } % header.sequence.frame_nums;
            let name = match change {
                Change::LongTermRef(index) => Name::Long(*index),
                _ => Name::Short(number),
            };
            if let Some(later) = names[at..].iter().position(|other| *other == name) {
                names.remove(at + later);
            }
            names.insert(at, name);
        }
        list.extend((0..length).map(|at| {
            let found = self
                .stored
                .iter()
                .find(|(name, _)| Some(name) == names.get(at));
            found.map_or(stand_in, |(_, reference)| reference).clone()
        }));
    }

    /// Stores a decoded picture as its header says.
    pub(super) fn mark(&mut self, slice: &SliceHeader, sequence: &Sequence, picture: Reference) {
        let Some(marking) = &slice.dec_ref_pic_marking else {
            return;
        };
        let frame_num = if resets(slice) {
            0
        } else {
            u32::from(slice.frame_num)
        };
        let mut name = Name::Short(frame_num);
        match marking {
            DecRefPicMarking::Idr {
                long_term_reference_flag,
                ..
            } => {
                self.stored.clear();
                if *long_term_reference_flag {
                    name = Name::Long(0);
                }
            }
            DecRefPicMarking::SlidingWindow => {}
            DecRefPicMarking::Adaptive(steps) => {
                let earlier = |by: u32| {
                    Name::Short(
                        u32::from(slice.frame_num).wrapping_sub(by).wrapping_sub(1)
                            % sequence.frame_nums,
                    )
                };
                for step in steps {
                    self.apply(step, earlier, &mut name);
                }
            }
        }
        self.store(name, picture, sequence);
        self.last_frame_num = Some(frame_num);
    }

    fn apply(&mut self, step: &Step, earlier: impl Fn(u32) -> Name, current: &mut Name) {
        match *step {
            Step::ShortTermUnusedForRef {
                difference_of_pic_nums_minus1: by,
            } => self.forget(earlier(by)),
            Step::LongTermUnusedForRef {
                long_term_pic_num: index,
            } => self.forget(Name::Long(index)),
            Step::ShortTermUsedForLongTerm {
                difference_of_pic_nums_minus1: by,
                long_term_frame_idx: index,
            } => {
                self.forget(Name::Long(index));
                if let Some((name, _)) = self
                    .stored
                    .iter_mut()
                    .find(|(name, _)| *name == earlier(by))
                {
                    *name = Name::Long(index);
                }
            }
            Step::MaxUsedLongTermFrameRef {
                max_long_term_frame_idx_plus1: end,
            } => {
                self.stored
                    .retain(|(name, _)| !matches!(name, Name::Long(index) if *index >= end));
            }
            Step::AllRefPicturesUnused => self.stored.clear(),
            Step::CurrentUsedForLongTerm {
                long_term_frame_idx: index,
            } => *current = Name::Long(index),
        }
    }

    fn forget(&mut self, name: Name) {
        self.stored.retain(|(other, _)| *other != name);
    }

    /// The sliding window. It also bounds the store when commands that would free it were lost.
    fn store(&mut self, name: Name, picture: Reference, sequence: &Sequence) {
        self.forget(name);
        while self.stored.len() >= sequence.max_references {
            let oldest = self
                .stored
                .iter()
                .position(|(name, _)| matches!(name, Name::Short(_)));
            self.stored.remove(oldest.unwrap_or(0));
        }
        self.stored.push((name, picture));
    }
}
