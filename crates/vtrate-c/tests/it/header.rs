//! The header, and the example that needs nothing else.

use std::path::{Path, PathBuf};
use std::process::Command;

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn the_header_is_current() {
    let source = Path::new(CRATE).join("src");
    let mut config = cbindgen::Config::from_file(Path::new(CRATE).join("cbindgen.toml")).unwrap();
    config.header = Some(include_str!("../../src/preamble.h").trim_end().to_owned());
    let builder = cbindgen::Builder::new().with_config(config);
    let mut made = Vec::new();
    let bindings = builder.with_src(source.join("lib.rs")).generate().unwrap();
    bindings.write(&mut made);

    let header = shortened(&String::from_utf8(made).unwrap());
    expect_test::expect_file![format!("{CRATE}/include/vtrate.h")].assert_eq(&header);
}

/// `Unchecked<T>` is `T` to C, a status needs no prefix, and one macro gives every enum its size.
fn shortened(made: &str) -> String {
    let mut parts = made.split("Unchecked<");
    let mut header = parts.next().unwrap().to_owned();
    header.extend(parts.map(|part| part.replacen('>', "", 1)));

    let mut enums = header.split("\nenum ");
    let mut header = enums.next().unwrap().to_owned();
    for part in enums {
        let (head, rest) = part.split_once('{').unwrap();
        let (values, rest) = rest.split_once("#ifndef __cplusplus\n").unwrap();
        let (_, rest) = rest.split_once("#endif // __cplusplus\n").unwrap();
        let name = head.lines().next().unwrap();
        let integer = head
            .split_whitespace()
            .find(|it| it.ends_with("int32_t"))
            .unwrap();
        header += &format!("\nVTRATE_ENUM({name}, {integer}) {{{values}{rest}");
    }
    header.replace("VTRATE_STATUS_", "VTRATE_")
}

#[cfg(target_os = "linux")]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}\n{errors}");
    String::from_utf8(output.stdout).unwrap()
}

#[cfg(target_os = "linux")]
fn strict(compiler: &str, standard: &str) -> Command {
    let mut command = Command::new(compiler);
    command.arg(format!("-std={standard}"));
    command.arg(format!("-I{CRATE}/include"));
    command.args([
        "-pedantic-errors",
        "-Wall",
        "-Wextra",
        "-Wconversion",
        "-Werror",
    ]);
    command
}

/// Padding would hold whatever the app's stack did, where a later field looks for its zero.
#[cfg(target_os = "linux")]
#[test]
fn the_header_is_strict_c_and_cpp_with_no_padding() {
    for (compiler, language, standard) in [
        ("cc", "c", "c11"),
        ("c++", "c++", "c++11"),
        ("c++", "c++", "c++20"),
    ] {
        run(strict(compiler, standard)
            .args(["-Wpadded", "-fsyntax-only", "-x", language])
            .arg(format!("{CRATE}/include/vtrate.h")));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_loopback_example_makes_its_call() {
    // Cargo has put the library beside this test.
    let library: PathBuf = std::env::current_exe().unwrap().parent().unwrap().into();
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("loopback");
    run(strict("cc", "c11")
        .arg(format!("{CRATE}/../../examples/c/loopback.c"))
        .arg(format!("-L{}", library.display()))
        .args(["-lvtrate_c", "-o"])
        .arg(&program));
    let said = run(Command::new(program).env("LD_LIBRARY_PATH", library));
    assert_eq!(said.lines().count(), 1);
    assert!(said.contains("of 540 frames shown intact"), "{said}");
}
