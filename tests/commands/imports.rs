//! Which file may import which. Imports run one way, so that the code can be read from the bottom up.
//!
//! A file imports what it names in a `use` or in a path. A re-exported name counts as imported from the
//! file that defines it. A `mod x;` or a `pub use` is no import by itself, and test code is left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::support::PROJECT;

/// A path in Rust code, split at each `::`.
type Segments = Vec<String>;
/// Each file or folder, with those that it imports.
type Graph = BTreeMap<PathBuf, BTreeSet<PathBuf>>;

#[derive(Default)]
struct Module {
    file: PathBuf,
    /// The names that `use` and `pub use` bring in, with the path that each stands for.
    aliases: BTreeMap<String, Segments>,
    /// The paths in its code and in its private `use`s.
    paths: Vec<Segments>,
}

enum Target {
    Module(Segments),
    /// Something that this file defines.
    Item(PathBuf),
    /// Another crate, or a name that is local to the file.
    Unknown,
}

/// The modules of one crate, by their path from its root.
struct Crate {
    project: PathBuf,
    modules: BTreeMap<Segments, Module>,
}

impl Crate {
    /// `source` is the folder of `lib.rs`, relative to `project`.
    fn read(project: &Path, source: &Path) -> Self {
        let mut found = Self { project: project.to_owned(), modules: BTreeMap::new() };
        found.read_file(&[], source.join("lib.rs"), source);
        found
    }

    /// `folder` is where the files of the module's children are.
    fn read_file(&mut self, module: &[String], file: PathBuf, folder: &Path) {
        let text = std::fs::read_to_string(self.project.join(&file))
            .unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        self.modules
            .insert(module.to_vec(), Module { file, ..Module::default() });
        self.scan(module, folder, text.parse().unwrap());
    }

    fn scan(&mut self, module: &[String], folder: &Path, code: TokenStream) {
        let tokens: Vec<TokenTree> = code.into_iter().collect();
        let mut at = 0;
        while at < tokens.len() {
            let (before, rest) = tokens.split_at(at);
            at += match rest {
                [hash, TokenTree::Group(attribute), ..]
                    if is(hash, "#") && attribute.to_string().replace(' ', "") == "[cfg(test)]" =>
                {
                    item_length(rest)
                }
                [keyword, TokenTree::Ident(name), body, ..] if is(keyword, "mod") => {
                    self.read_child(module, folder, name.to_string(), body);
                    3
                }
                [keyword, next, ..] if is(keyword, "use") && !is(next, "<") => {
                    let end = rest.iter().position(|token| is(token, ";")).unwrap();
                    let is_public = before.iter().rev().take(2).any(|token| is(token, "pub"));
                    self.modules
                        .get_mut(module)
                        .unwrap()
                        .add_use(&[], &rest[1..end], is_public);
                    end
                }
                [TokenTree::Group(group), ..] => {
                    self.scan(module, folder, group.stream());
                    1
                }
                // A field or a method.
                [dot, TokenTree::Ident(_), ..]
                    if is(dot, ".") && !before.last().is_some_and(|token| is(token, ".")) =>
                {
                    2
                }
                [TokenTree::Ident(_), ..] => {
                    let path = leading_path(rest);
                    let length = 3 * path.len() - 2;
                    self.modules.get_mut(module).unwrap().paths.push(path);
                    length
                }
                _ => 1,
            };
        }
    }

    /// `body` is what follows `mod name`: the code in braces, or a semicolon.
    fn read_child(&mut self, parent: &[String], folder: &Path, name: String, body: &TokenTree) {
        let folder = folder.join(&name);
        let child = [parent, &[name]].concat();
        if let TokenTree::Group(body) = body {
            let file = self.modules[parent].file.clone();
            self.modules
                .insert(child.clone(), Module { file, ..Module::default() });
            self.scan(&child, &folder, body.stream());
        } else if self.project.join(&folder).join("mod.rs").exists() {
            self.read_file(&child, folder.join("mod.rs"), &folder);
        } else {
            self.read_file(&child, folder.with_extension("rs"), &folder);
        }
    }

    /// What `path` means in the code of `module`.
    fn resolve(&self, module: &[String], path: &[String]) -> Target {
        let mut current = module.to_vec();
        for (place, name) in path.iter().enumerate() {
            let child = [&current[..], std::slice::from_ref(name)].concat();
            let alias = self.modules[&current].aliases.get(name);
            // A function may have the name of a module. Only the module can have more segments after it.
            let is_child = self.modules.contains_key(&child) && (alias.is_none() || place + 1 < path.len());
            match (name.as_str(), alias) {
                ("crate", _) => current.clear(),
                ("self", _) => {}
                ("super", _) => current.truncate(current.len().saturating_sub(1)),
                _ if is_child => current = child,
                // As in `use anyhow::anyhow`, which would otherwise be followed for ever.
                (_, Some(alias)) if alias[0] == *name && !self.modules.contains_key(&child) => {
                    return Target::Unknown;
                }
                (_, Some(alias)) => match self.resolve(&current, alias) {
                    Target::Module(module) => current = module,
                    other => return other,
                },
                (_, None) if place == 0 => return Target::Unknown,
                (_, None) => return Target::Item(self.modules[&current].file.clone()),
            }
        }
        Target::Module(current)
    }

    fn file_imports(&self) -> Graph {
        let mut graph = Graph::new();
        for (name, module) in &self.modules {
            for path in &module.paths {
                if let Target::Item(file) = self.resolve(name, path)
                    && file != module.file
                {
                    graph.entry(module.file.clone()).or_default().insert(file);
                }
            }
        }
        graph
    }

    /// The files that name another crate.
    fn users_of(&self, library: &str) -> impl Iterator<Item = &Path> {
        let names_it = move |module: &&Module| {
            module
                .paths
                .iter()
                .chain(module.aliases.values())
                .any(|path| path.len() > 1 && path[0] == library)
        };
        self.modules
            .values()
            .filter(names_it)
            .map(|module| module.file.as_path())
    }

    /// Each circle among files, and among the entries of a folder, as `a -> b -> a`.
    fn circles(&self) -> BTreeSet<String> {
        let files = self.file_imports();
        let mut siblings = Graph::new();
        for (file, imported) in &files {
            for other in imported {
                let shared = file
                    .iter()
                    .zip(other)
                    .take_while(|(one, other)| one == other)
                    .count();
                let entry = |path: &Path| path.iter().take(shared + 1).collect::<PathBuf>();
                siblings.entry(entry(file)).or_default().insert(entry(other));
            }
        }
        circles_in(&files).chain(circles_in(&siblings)).collect()
    }
}

impl Module {
    /// Adds a `use` tree, such as `a::{b, c::D as E}`, that stands after `prefix`.
    fn add_use(&mut self, prefix: &[String], tree: &[TokenTree], is_public: bool) {
        let mut path = prefix.to_vec();
        let mut name = None;
        for (at, token) in tree.iter().enumerate() {
            if let TokenTree::Group(branches) = token {
                let branches: Vec<TokenTree> = branches.stream().into_iter().collect();
                for branch in branches
                    .split(|token| is(token, ","))
                    .filter(|branch| !branch.is_empty())
                {
                    self.add_use(&path, branch, is_public);
                }
                return;
            } else if is(token, "as") {
                name = Some(tree[at + 1].to_string());
                break;
            } else if !is(token, ":") && (path.is_empty() || !is(token, "self")) {
                path.push(token.to_string());
            }
        }
        self.aliases
            .insert(name.unwrap_or_else(|| path[path.len() - 1].clone()), path.clone());
        if !is_public {
            self.paths.push(path);
        }
    }
}

fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(ident) => ident == text,
        TokenTree::Punct(punct) => text.chars().eq([punct.as_char()]),
        _ => false,
    }
}

/// How many tokens the first item has. It ends with a semicolon or a block.
fn item_length(tokens: &[TokenTree]) -> usize {
    let is_end = |token: &TokenTree| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        _ => is(token, ";"),
    };
    tokens.iter().position(is_end).map_or(tokens.len(), |end| end + 1)
}

fn leading_path(tokens: &[TokenTree]) -> Segments {
    let further = tokens[1..].chunks(3).map_while(|chunk| match chunk {
        [first, second, TokenTree::Ident(name)] if is(first, ":") && is(second, ":") => {
            Some(name.to_string())
        }
        _ => None,
    });
    std::iter::once(tokens[0].to_string()).chain(further).collect()
}

/// The shortest circle through each node that is on one.
fn circles_in(graph: &Graph) -> impl Iterator<Item = String> {
    graph.keys().filter_map(|start| {
        let mut circle = shortest_circle(graph, start)?;
        // Written from its first name in alphabetical order, a circle is the same whichever node found it.
        let first = (0..circle.len()).min_by_key(|&at| circle[at])?;
        circle.rotate_left(first);
        circle.push(circle[0]);
        Some(
            circle
                .iter()
                .map(|path| path.display().to_string())
                .collect::<Vec<_>>()
                .join(" -> "),
        )
    })
}

/// A breadth-first search for a way back to `start`.
fn shortest_circle<'a>(graph: &'a Graph, start: &'a PathBuf) -> Option<Vec<&'a PathBuf>> {
    let mut routes = std::collections::VecDeque::from([vec![start]]);
    let mut seen = BTreeSet::new();
    while let Some(route) = routes.pop_front() {
        for next in graph.get(route[route.len() - 1]).into_iter().flatten() {
            if next == start {
                return Some(route);
            } else if seen.insert(next) {
                routes.push_back([&route[..], &[next]].concat());
            }
        }
    }
    None
}

fn workspace() -> Vec<Crate> {
    let project = Path::new(PROJECT);
    let members = std::fs::read_dir(project.join("crates"))
        .unwrap()
        .map(|entry| entry.unwrap());
    let sources = members
        .filter(|entry| entry.path().is_dir())
        .map(|entry| Path::new("crates").join(entry.file_name()).join("src"));
    sources
        .chain(["src".into()])
        .map(|source| Crate::read(project, &source))
        .collect()
}

#[test]
fn no_files_or_folders_import_each_other_in_a_circle() {
    let circles: Vec<String> = workspace().iter().flat_map(Crate::circles).collect();
    assert!(
        circles.is_empty(),
        "imports run in a circle:\n{}",
        circles.join("\n")
    );
}

#[test]
fn rocksdb_rdkafka_and_tokio_stay_with_their_owners() {
    let workspace = workspace();
    for (library, owner) in [
        ("rocksdb", "crates/store"),
        ("rdkafka", "src/kafka"),
        ("tokio", "src"),
    ] {
        let users: Vec<&Path> = workspace
            .iter()
            .flat_map(|member| member.users_of(library))
            .collect();
        assert!(!users.is_empty(), "no use of {library} was found");
        let strangers: Vec<_> = users.iter().filter(|file| !file.starts_with(owner)).collect();
        assert!(
            strangers.is_empty(),
            "only {owner} may use {library}, but so do {strangers:?}"
        );
    }
}

#[test]
fn each_part_of_the_engine_uses_only_the_parts_below_it() {
    let parts: [(&str, &[&str]); 6] = [
        ("history", &[]),
        ("catalog", &[]),
        ("outbox", &[]),
        ("model", &["history"]),
        ("signals", &["history"]),
        ("ranking", &["history", "catalog", "model", "signals"]),
    ];
    let above_the_parts = ["engine", "query", "change", "fleet"];

    let source = Path::new("crates/core/src");
    let is_in = |file: &Path, module: &str| file.with_extension("").starts_with(source.join(module));
    let core = Crate::read(Path::new(PROJECT), source);
    let imports = core.file_imports();
    let mut faults = Vec::new();
    for (part, allowed) in parts {
        let forbidden: Vec<&str> = (parts.iter().map(|(other, _)| *other).chain(above_the_parts))
            .filter(|other| *other != part && !allowed.contains(other))
            .collect();
        for module in &forbidden {
            assert!(
                core.modules.contains_key(&vec![module.to_string()]),
                "the core has no module {module}"
            );
        }
        for (file, imported) in imports.iter().filter(|(file, _)| is_in(file, part)) {
            for other in imported
                .iter()
                .filter(|other| forbidden.iter().any(|module| is_in(other, module)))
            {
                faults.push(format!("{} imports {}", file.display(), other.display()));
            }
        }
    }
    assert!(
        faults.is_empty(),
        "a part uses one that it may not:\n{}",
        faults.join("\n")
    );
}

fn circles_of(files: &[(&str, &str)]) -> Vec<String> {
    let project = tempfile::tempdir().unwrap();
    for (name, code) in files {
        let path = project.path().join("src").join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, code).unwrap();
    }
    Crate::read(project.path(), Path::new("src"))
        .circles()
        .into_iter()
        .collect()
}

#[test]
fn a_circle_of_files_is_found_through_use_trees_inline_paths_and_re_exports() {
    let circles = circles_of(&[
        ("lib.rs", "mod a; mod b; mod c; pub use c::C as Renamed;"),
        ("a.rs", "use crate::{b::{self, Other}}; pub struct A;"),
        (
            "b.rs",
            "pub struct Other; fn f() { println!(\"{}\", super::Renamed::new()); }",
        ),
        ("c.rs", "use crate::a; pub struct C(a::A);"),
    ]);
    assert_eq!(circles, ["src/a.rs -> src/b.rs -> src/c.rs -> src/a.rs"]);
}

#[test]
fn a_parent_that_uses_what_it_re_exports_imports_it() {
    let circles = circles_of(&[
        ("lib.rs", "mod a; pub use a::A; pub struct Root(A);"),
        ("a.rs", "use super::Root; pub struct A;"),
    ]);
    assert_eq!(circles, ["src/a.rs -> src/lib.rs -> src/a.rs"]);
}

#[test]
fn a_circle_of_folders_is_found_where_no_files_form_one() {
    let circles = circles_of(&[
        ("lib.rs", "mod x; mod y;"),
        ("x/mod.rs", "mod high; pub mod low;"),
        ("x/high.rs", "use crate::y::Y;"),
        ("x/low.rs", "pub struct Low;"),
        ("y/mod.rs", "pub struct Y(crate::x::low::Low);"),
    ]);
    assert_eq!(circles, ["src/x -> src/y -> src/x"]);
}

#[test]
fn declarations_re_exports_comments_and_tests_are_no_imports() {
    let circles = circles_of(&[
        (
            "lib.rs",
            "mod a; mod b; pub(crate) use a::A; pub struct Root; #[cfg(test)] mod tests;",
        ),
        ("a.rs", "use crate::{Root, b::B}; pub struct A;"),
        (
            "b.rs",
            "/// See [`crate::A`].\npub struct B; #[cfg(test)] mod tests { use crate::A; }",
        ),
    ]);
    assert_eq!(circles, [""; 0]);
}
