//! Structs that start with their size, so that the app's and the library's may differ in length.

use std::marker::PhantomData;

use crate::status::{DONE, Error, Outcome};

/// More than any struct will have. A larger size was never set.
const LARGEST: usize = 4096;

/// A struct of the header that can grow.
///
/// # Safety
/// It is `repr(C)`, starts with `struct_size: u32`, has no padding, and any bytes are a value of it.
pub(crate) unsafe trait Versioned: Copy + Default {
    const NAME: &str;
    /// The size that it was first released with.
    const FIRST_SIZE: usize;
}

/// Implements [`Versioned`] and a `Default` of zeros. It names the field that was last when the
/// struct was first released, and that never changes.
macro_rules! versioned {
    ($name:ident up to $last:ident) => {
        // SAFETY: the struct holds only integers, `Unchecked` enums and raw pointers, and the tests
        // compile the header with padding as an error.
        unsafe impl $crate::versioned::Versioned for $name {
            const NAME: &str = stringify!($name);
            const FIRST_SIZE: usize = std::mem::offset_of!($name, $last)
                + $crate::versioned::size_of_field(|it: &$name| &it.$last);
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    struct_size: size_of::<Self>() as u32,
                    // SAFETY: as above, any bytes are a value.
                    ..unsafe { std::mem::zeroed() }
                }
            }
        }
    };
}
pub(crate) use versioned;

pub(crate) const fn size_of_field<T, F>(_: fn(&T) -> &F) -> usize {
    size_of::<F>()
}

/// The `struct_size` that the app has set.
///
/// # Safety
/// `pointer` is null, or four bytes can be read there.
#[inline]
unsafe fn stated_size<T: Versioned>(pointer: *const T) -> Outcome<usize> {
    if pointer.is_null() {
        return Err(Error::null(T::NAME));
    }
    // SAFETY: the caller's promise.
    let size = unsafe { pointer.cast::<u32>().read_unaligned() } as usize;
    if !(T::FIRST_SIZE..=LARGEST).contains(&size) {
        return Err(bad_size(size, T::NAME));
    }
    Ok(size)
}

#[cold]
fn bad_size(size: usize, name: &str) -> Error {
    let cause = format_args!("{name}.struct_size is {size}: set it to sizeof({name})");
    Error::invalid(cause)
}

/// Copies the app's struct. Fields that it lacks are zero.
///
/// # Safety
/// `pointer` is null, or its `struct_size` bytes can be read.
#[inline]
pub(crate) unsafe fn read<T: Versioned>(pointer: *const T) -> Outcome<T> {
    // SAFETY: the caller's promise.
    let size = unsafe { stated_size(pointer) }?;
    if size == size_of::<T>() {
        // SAFETY: all of a `T` can be read, and any bytes are one.
        return Ok(unsafe { pointer.read_unaligned() });
    }
    // SAFETY: the caller's promise.
    let bytes = unsafe { std::slice::from_raw_parts(pointer.cast::<u8>(), size) };
    let (known, later) = bytes.split_at(size.min(size_of::<T>()));
    if later.iter().any(|byte| *byte != 0) {
        let cause = format_args!("{} sets a field that this libvtrate does not know", T::NAME);
        return Err(Error::invalid(cause));
    }
    let mut value = T::default();
    // SAFETY: `known` is no longer than `value`, and any bytes are a `T`.
    unsafe { (known.as_ptr()).copy_to_nonoverlapping((&raw mut value).cast(), known.len()) };
    Ok(value)
}

/// Copies the app's array of at most `limit` structs.
///
/// # Safety
/// `first` is null, or points to `count` structs of its own `struct_size`.
pub(crate) unsafe fn read_all<T: Versioned>(
    first: *const T,
    count: usize,
    limit: usize,
) -> Outcome<Vec<T>> {
    if !(1..=limit).contains(&count) && !first.is_null() {
        let cause = format_args!("a count of {count} {} is outside 1 to {limit}", T::NAME);
        return Err(Error::invalid(cause));
    }
    // SAFETY: the caller's promise, for a count of at least one.
    let stride = unsafe { stated_size(first) }?;
    let one = |index: usize| {
        // SAFETY: this is one of the `count` structs, and is read only if it is no larger than the first.
        unsafe {
            let pointer = first.byte_add(index * stride);
            if stated_size(pointer)? != stride {
                let cause = format_args!("{} {index} has another size than the first", T::NAME);
                return Err(Error::invalid(cause));
            }
            read(pointer)
        }
    };
    (0..count).map(one).collect()
}

/// A struct of the app's that is fit to be filled. Make it before the work, so that a bad one loses nothing.
/// cbindgen:ignore
pub(crate) struct Out<'a, T> {
    pointer: *mut T,
    size: usize,
    call: PhantomData<&'a mut T>,
}

impl<T: Versioned> Out<'_, T> {
    /// # Safety
    /// `pointer` is null, or its `struct_size` can be read, and that many bytes written while this lives.
    #[inline]
    pub(crate) unsafe fn new(pointer: *mut T) -> Outcome<Self> {
        Ok(Self {
            pointer,
            // SAFETY: the caller's promise.
            size: unsafe { stated_size(pointer) }?,
            call: PhantomData,
        })
    }

    /// Leaves `struct_size` as it is, and zeroes the fields that `value` lacks.
    #[inline]
    pub(crate) fn fill(self, value: T) -> Outcome {
        let (to, known) = (self.pointer.cast::<u8>(), self.size.min(size_of::<T>()));
        // SAFETY: `size` bytes can be written, which are at least the four of `struct_size`.
        unsafe {
            if self.size == size_of::<T>() {
                self.pointer.write_unaligned(value);
            } else {
                to.copy_from_nonoverlapping((&raw const value).cast(), known);
                to.add(known).write_bytes(0, self.size - known);
            }
            to.cast::<u32>().write_unaligned(self.size as u32);
        }
        DONE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A struct that has gained a field since its first release.
    #[repr(C)]
    #[derive(Clone, Copy, Debug, PartialEq)]
    struct Grown {
        struct_size: u32,
        first: u32,
        added: u32,
    }
    versioned!(Grown up to first);

    fn fields(words: &[u32], count: usize) -> Option<Vec<[u32; 2]>> {
        // SAFETY: each caller's words hold `count` structs of the size that they state.
        let all = unsafe { read_all::<Grown>(words.as_ptr().cast(), count, 4) };
        Some(all.ok()?.iter().map(|it| [it.first, it.added]).collect())
    }

    #[test]
    fn an_older_programs_structs_are_read_with_zeros_for_what_they_lack() {
        assert_eq!(fields(&[8, 1, 8, 2], 2), Some(vec![[1, 0], [2, 0]]));
        assert_eq!(fields(&[12, 1, 2], 1), Some(vec![[1, 2]]));
        assert_eq!(fields(&[4], 1), None);
        assert_eq!(fields(&[8, 1, 12, 2], 2), None);
    }

    #[test]
    fn a_newer_programs_struct_is_read_unless_it_sets_an_unknown_field() {
        assert_eq!(fields(&[16, 1, 2, 0], 1), Some(vec![[1, 2]]));
        assert_eq!(fields(&[16, 1, 2, 3], 1), None);
    }

    #[test]
    fn a_struct_is_filled_as_far_as_its_size_and_no_further() {
        let filled = |size| {
            let mut words = [size, 9, 9, 9, 9];
            // SAFETY: there are more words than any size that is tried.
            let out = unsafe { Out::<Grown>::new(words.as_mut_ptr().cast()) };
            let value = Grown {
                first: 1,
                added: 2,
                ..Grown::default()
            };
            out.unwrap().fill(value).unwrap();
            words
        };
        assert_eq!(filled(8), [8, 1, 9, 9, 9]);
        assert_eq!(filled(12), [12, 1, 2, 9, 9]);
        assert_eq!(filled(16), [16, 1, 2, 0, 9]);
    }
}
