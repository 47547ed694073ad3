//! Enums at the boundary, where C may store any number in one.

use std::marker::PhantomData;

use crate::status::{Error, Outcome};

/// A number that should be a value of the enum `T`. The header shows it as `T` itself.
/// cbindgen:ignore
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unchecked<T>(u32, PhantomData<T>);

impl<T> Unchecked<T> {
    /// Any number, as C could pass it.
    pub const fn new(number: u32) -> Self {
        Self(number, PhantomData)
    }
}

impl<T> Default for Unchecked<T> {
    fn default() -> Self {
        Self::new(0)
    }
}

/// An enum of the header, with what each value stands for in Rust.
pub(crate) trait Choice: Copy + Into<Unchecked<Self>> + 'static {
    type Native: Copy + PartialEq;
    const NAME: &str;
    const PAIRS: &[(Self, Self::Native)];
}

/// Lists the pairs of a [`Choice`].
macro_rules! choice {
    ($name:ident as $native:ty { $($value:ident = $meaning:expr,)* }) => {
        impl $crate::choice::Choice for $name {
            type Native = $native;
            const NAME: &str = stringify!($name);
            const PAIRS: &[(Self, $native)] = &[$((Self::$value, $meaning)),*];
        }

        impl From<$name> for $crate::choice::Unchecked<$name> {
            fn from(value: $name) -> Self {
                // The compiler checks that the list is whole.
                match value {
                    $($name::$value)|* => Self::new(value as u32),
                }
            }
        }
    };
}
pub(crate) use choice;

#[allow(private_bounds, reason = "so are the methods")]
impl<T: Choice> Unchecked<T> {
    /// What the app's number stands for.
    #[inline]
    pub(crate) fn check(self) -> Outcome<T::Native> {
        let pair = T::PAIRS.iter().find(|(it, _)| (*it).into().0 == self.0);
        pair.map(|pair| pair.1)
            .ok_or_else(|| Error::invalid(format_args!("{} is no {}", self.0, T::NAME)))
    }

    /// The number for `native`; 0 if the header has none yet.
    #[inline]
    pub(crate) fn of(native: T::Native) -> Self {
        let pair = T::PAIRS.iter().find(|(_, it)| *it == native);
        pair.map_or_else(Self::default, |pair| pair.0.into())
    }
}
