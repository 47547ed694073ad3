//! A queue in which the newest item matters most.

use std::collections::VecDeque;

/// Holds at most `LIMIT` items. When full, the oldest goes.
#[derive(Debug)]
pub(crate) struct Ring<T, const LIMIT: usize>(VecDeque<T>);

impl<T, const LIMIT: usize> Ring<T, LIMIT> {
    pub(crate) fn new() -> Self {
        Self(VecDeque::new())
    }

    pub(crate) fn push(&mut self, item: T) {
        if self.0.len() == LIMIT {
            self.0.pop_front();
        }
        self.0.push_back(item);
    }

    pub(crate) fn oldest(&self) -> Option<&T> {
        self.0.front()
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        self.0.pop_front()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
