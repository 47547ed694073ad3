//! The controllers from outside, as an app with its own stack drives them.

mod any_input;
mod link;
mod paths;
