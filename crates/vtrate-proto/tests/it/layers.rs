//! The shape of the crate, read from its source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Each file but the root and the tests, by its module's path.
fn modules(folder: &Path, path: &[String], found: &mut BTreeMap<Vec<String>, String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let file = entry.unwrap().path();
        let name = file.file_stem().unwrap().to_str().unwrap().to_owned();
        let own = if name == "mod" {
            path.to_vec()
        } else {
            [path, std::slice::from_ref(&name)].concat()
        };
        if file.is_dir() {
            modules(&file, &own, found);
        } else if name != "lib" && name != "tests" {
            let text = fs::read_to_string(file).unwrap();
            let code = text
                .split("#[cfg(test)]\nmod tests {")
                .next()
                .unwrap()
                .lines();
            let code = code.filter(|line| !line.trim_start().starts_with("//"));
            found.insert(own, code.flat_map(|line| [line, "\n"]).collect());
        }
    }
}

fn source() -> BTreeMap<Vec<String>, String> {
    let mut found = BTreeMap::new();
    modules(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("src"),
        &[],
        &mut found,
    );
    found
}

fn first_word(text: &str) -> &str {
    let mut words = text.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    words.next().unwrap()
}

/// Pairs of sibling modules, of which the first or a module inside it names the second.
fn imports() -> BTreeSet<(String, String)> {
    let (source, mut imports) = (source(), BTreeSet::new());
    for (from, code) in &source {
        for (prefix, base) in [
            ("crate::", &from[..0]),
            ("super::", &from[..from.len() - 1]),
        ] {
            for rest in code.split(prefix).skip(1) {
                let mut to = base.to_vec();
                let path = rest.split([';', '{', '(', ')', ' ']).next().unwrap();
                to.extend(path.split("::").map(String::from));
                while !to.is_empty() && !source.contains_key(&to) {
                    to.pop();
                }
                assert!(
                    !to.is_empty(),
                    "{from:?} must import from the module that defines a name"
                );
                if let Some(depth) = from.iter().zip(&to).position(|(one, other)| one != other) {
                    imports.insert((from[..=depth].join("::"), to[..=depth].join("::")));
                }
            }
        }
    }
    imports
}

#[test]
fn no_modules_import_each_other() {
    let mut imports = imports();
    let has = |from: &str, to: &str| imports.contains(&(from.into(), to.into()));
    assert!(has("call", "send") && has("send::video", "send::transport"));
    assert!(!has("send", "receive") && !has("receive", "send"));
    loop {
        let importers: BTreeSet<_> = imports.iter().map(|(from, _)| from.clone()).collect();
        let before = imports.len();
        imports.retain(|(_, to)| importers.contains(to));
        if imports.len() == before {
            break;
        }
    }
    assert!(imports.is_empty(), "a cycle is among {imports:?}");
}

#[test]
fn each_impl_is_in_the_file_of_its_type() {
    let mut count = 0;
    for (path, code) in source() {
        let inherent = |line: &&str| line.starts_with("impl ") && !line.contains(" for ");
        for name in code
            .lines()
            .filter(inherent)
            .map(|line| first_word(&line[5..]))
        {
            let defines = |kind| {
                code.split(kind)
                    .skip(1)
                    .any(|rest| first_word(rest) == name)
            };
            assert!(defines("struct ") || defines("enum "), "{name} in {path:?}");
            count += 1;
        }
    }
    assert!(count > 40, "only {count} were found");
}
