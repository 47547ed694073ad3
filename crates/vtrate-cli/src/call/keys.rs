//! The file of `--srtp-keys`.

use std::path::Path;

use anyhow::{Context, bail};
use vtrate::srtp::{Key, Keys};
use vtrate_units::bytes;

/// One line for each key, such as `AEAD_AES_128_GCM inline:BASE64`: the sending key, then the
/// receiving key. A single key serves both ways. No error quotes the file.
pub(super) fn read(path: &Path) -> anyhow::Result<Keys> {
    // A key given in place of the file's name must not be echoed either.
    let text = vtrate_text::read(path, bytes(64_000)).map_err(|error| match error {
        vtrate_text::TextError::Unreadable { cause, .. } => {
            anyhow::anyhow!("cannot read the file of --srtp-keys: {cause}")
        }
        other => other.into(),
    })?;
    let lines = (1..).zip(text.lines().map(str::trim));
    let keys = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    let keys = keys.map(|(number, line): (u32, _)| {
        (line.parse()).with_context(|| format!("{}, line {number}", path.display()))
    });
    match keys.collect::<anyhow::Result<Vec<Key>>>()?.as_slice() {
        [both] => Ok(Keys::new(both.clone(), both.clone())),
        [send, receive] => Ok(Keys::new(send.clone(), receive.clone())),
        keys => bail!(
            "{} holds {} keys, not one or two",
            path.display(),
            keys.len()
        ),
    }
}
