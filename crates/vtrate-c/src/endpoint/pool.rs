//! Room for the copies of the app's datagrams. Allocating each anew costs more than copying it.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

const BLOCK_LEN: usize = 8 * 1024;
/// Allocators keep smaller pieces at hand, and are quicker with them than this is.
const SHORTEST: usize = 512;
/// One datagram that the endpoint keeps holds its whole block, so this bounds what a peer can waste: 1 MiB.
const MAX_BLOCKS: usize = 128;

/// Blocks that are filled one datagram after another, and used again once all of those are gone.
/// cbindgen:ignore
#[derive(Default)]
pub(super) struct Pool {
    filling: BytesMut,
    /// Oldest first, which is about the order in which the endpoint lets go of them.
    full: VecDeque<BytesMut>,
}

impl Pool {
    #[inline]
    pub(super) fn copy(&mut self, datagram: &[u8]) -> Bytes {
        if !(SHORTEST..=BLOCK_LEN).contains(&datagram.len()) {
            return Bytes::copy_from_slice(datagram);
        }
        if datagram.len() > self.filling.capacity() {
            let Some(block) = self.empty_block() else {
                return Bytes::copy_from_slice(datagram);
            };
            let full = std::mem::replace(&mut self.filling, block);
            self.full.push_back(full);
        }
        self.filling.extend_from_slice(datagram);
        self.filling.split().freeze()
    }

    fn empty_block(&mut self) -> Option<BytesMut> {
        match (self.full.iter_mut()).position(|block| block.try_reclaim(BLOCK_LEN)) {
            Some(free) => self.full.remove(free),
            None => (self.full.len() < MAX_BLOCKS).then(|| BytesMut::with_capacity(BLOCK_LEN)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_is_used_again_only_once_its_copies_are_gone() {
        let mut pool = Pool::default();
        let kept = pool.copy(&[1; 1200]);
        for _ in 0..1000 {
            assert_eq!(*pool.copy(&[2; 1200]), [2; 1200]);
        }
        assert_eq!(*kept, [1; 1200]);
        assert!(pool.full.len() <= 3);
    }

    #[test]
    fn copies_that_are_kept_do_not_grow_it_past_its_limit() {
        let mut pool = Pool::default();
        let datagrams = Vec::from_iter((0..3000).map(|it| vec![it as u8; it * 7]));
        let kept = Vec::from_iter(datagrams.iter().map(|it| pool.copy(it)));
        assert_eq!(pool.full.len(), MAX_BLOCKS);
        assert_eq!(kept, datagrams);
    }
}
