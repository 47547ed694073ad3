//! Codecs, sources and sinks through their public interface.

mod call;
mod devices;
#[cfg(feature = "openh264")]
mod openh264;
mod pictures;
mod recovery;
mod sound;
mod sources;

use vtrate_media::{Picture, Source, Video};
use vtrate_units::Resolution;

/// The pictures of the built-in pattern at another size.
fn pattern(width: u32, height: u32) -> impl Iterator<Item = Picture> {
    let size = Resolution::new(width, height);
    let scaled = move |picture| vtrate_media::scale(&picture, size).unwrap().into_owned();
    pictures_of(Video::Pattern.open().unwrap()).map(scaled)
}

fn pictures_of(mut source: Source) -> impl Iterator<Item = Picture> {
    std::iter::from_fn(move || source.next_picture().unwrap())
}

/// A file among the public clips that `VTRATE_DATA` points at.
fn clip(name: &str) -> std::path::PathBuf {
    let folder = std::env::var_os("VTRATE_DATA").expect("VTRATE_DATA is set");
    std::path::Path::new(&folder).join("video").join(name)
}

#[cfg(not(feature = "openh264"))]
#[test]
fn without_openh264_the_default_codec_works_and_the_other_names_its_feature() {
    use vtrate_media::Codec;

    let video = vtrate_proto::VideoConfig::default();
    assert!(Codec::default().encoder(&video).is_ok() && Codec::default().decoder(&video).is_ok());
    let errors = [
        Codec::OpenH264.encoder(&video).err(),
        Codec::OpenH264.decoder(&video).err(),
    ];
    assert!(
        errors
            .iter()
            .flatten()
            .filter(|it| it.to_string().ends_with("feature openh264"))
            .count()
            == 2
    );
}
