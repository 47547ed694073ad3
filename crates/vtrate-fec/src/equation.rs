//! One linear equation in the missing sources.

use std::mem;

use vtrate_units::SeqNo;

use crate::field;
use crate::history::Source;
use crate::kernel::multiply_add;
use crate::wire::{Header, PREFIX, add_symbol};

/// Says that the unknown symbols, each times its coefficient, add up to `sum`.
#[derive(Debug)]
pub(crate) struct Equation {
    first: SeqNo,
    /// For consecutive numbers from `first`. Neither end is zero.
    coefficients: Vec<u8>,
    sum: Vec<u8>,
}

impl Equation {
    /// What a parity packet says once the `held` sources are taken out, or `None` if it is false.
    pub(crate) fn new<'a>(
        header: Header,
        sum: &[u8],
        held: impl Fn(SeqNo) -> Option<&'a Source>,
    ) -> Option<Self> {
        let mut equation = Self {
            first: header.first,
            coefficients: header.window().map(|seq| header.coefficient(seq)).collect(),
            sum: sum.to_vec(),
        };
        for (seq, coefficient) in header.window().zip(&mut equation.coefficients) {
            if let Some(source) = held(seq) {
                take_out(&mut equation.sum, mem::take(coefficient), source)?;
            }
        }
        equation.trim();
        Some(equation)
    }

    /// The oldest unknown.
    pub(crate) fn pivot(&self) -> SeqNo {
        self.first
    }

    /// The first number after the newest unknown.
    pub(crate) fn end(&self) -> SeqNo {
        self.first + self.coefficients.len() as i64
    }

    /// Whether no unknown is left, so that the equation says nothing.
    pub(crate) fn is_empty(&self) -> bool {
        self.coefficients.is_empty()
    }

    /// Whether only the pivot is left.
    pub(crate) fn is_solved(&self) -> bool {
        self.coefficients.len() == 1
    }

    /// The pivot's symbol, once the equation is solved.
    pub(crate) fn into_symbol(self) -> Vec<u8> {
        let mut symbol = vec![0; self.sum.len()];
        multiply_add(&mut symbol, field::inverse(self.coefficients[0]), &self.sum);
        symbol
    }

    /// Takes out a source that has become known. An equation that proves false is left empty.
    pub(crate) fn substitute(&mut self, seq: SeqNo, source: &Source) {
        let Some(index) = self.index_of(seq) else {
            return;
        };
        let coefficient = mem::take(&mut self.coefficients[index]);
        match take_out(&mut self.sum, coefficient, source) {
            Some(()) => self.trim(),
            None => self.coefficients.clear(),
        }
    }

    /// Adds the multiple of `other` that takes its pivot out of this equation.
    pub(crate) fn eliminate(&mut self, other: &Self) {
        let Some(index) = self.index_of(other.pivot()) else {
            return;
        };
        let factor = field::quotient(self.coefficients[index], other.coefficients[0]);
        add_at(&mut self.coefficients, index, factor, &other.coefficients);
        add_at(&mut self.sum, 0, factor, &other.sum);
        self.trim();
    }

    /// Where the coefficient of `seq` is, if it is one of the unknowns.
    fn index_of(&self, seq: SeqNo) -> Option<usize> {
        let index = usize::try_from(seq - self.first).ok()?;
        (*self.coefficients.get(index)? != 0).then_some(index)
    }

    fn trim(&mut self) {
        while self.coefficients.pop_if(|last| *last == 0).is_some() {}
        let zeros = self.coefficients.iter().take_while(|&&it| it == 0).count();
        self.coefficients.drain(..zeros);
        self.first = self.first + zeros as i64;
    }
}

/// `None` if the sum is too short to have had the source in it.
fn take_out(sum: &mut [u8], coefficient: u8, source: &Source) -> Option<()> {
    let fits = PREFIX + source.payload.len() <= sum.len();
    fits.then(|| add_symbol(sum, coefficient, source.tag, &[&source.payload]))
}

fn add_at(sum: &mut Vec<u8>, offset: usize, factor: u8, term: &[u8]) {
    let length = sum.len().max(offset + term.len());
    // Growing by doubling would double the decoder's bound on memory.
    sum.reserve_exact(length - sum.len());
    sum.resize(length, 0);
    multiply_add(&mut sum[offset..], factor, term);
}
