//! Zip files, which hold either a workbook or files of their own.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use foldin_core::error::{Context, Error, Result};
use foldin_core::event::excerpt;
use zip::ZipArchive;

use super::folder::is_aside;
use super::input::Input;

/// How many of the files or sheets a message lists.
const LISTED: usize = 20;

pub(super) struct Archive {
    input: Input,
    zip: ZipArchive<File>,
    /// The entries' names, in order.
    names: Vec<String>,
}

impl Archive {
    pub fn open(input: Input) -> Result<Self> {
        let file = File::open(&input.path).or_input(&input.name)?;
        let zip = ZipArchive::new(file).map_err(|cause| damaged(&input, cause))?;
        let names = zip
            .file_names_raw()
            .map(|name| String::from_utf8_lossy(name).into_owned());
        Ok(Self { names: names.collect(), input, zip })
    }

    /// Whether it is an office document, and not files that someone has packed.
    pub fn is_a_document(&self) -> bool {
        let marks = ["[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"];
        self.names.iter().any(|name| marks.contains(&name.as_str()))
    }

    /// A workbook's shared strings are read whole, so its unpacked size is checked first.
    pub fn into_workbook(mut self) -> Result<Input> {
        let mut left = u64::MAX;
        for index in 0..self.zip.len() {
            let entry = self.zip.by_index(index);
            let mut entry = self
                .input
                .limited(entry.map_err(|cause| damaged(&self.input, cause))?);
            entry.left = entry.left.min(left);
            io::copy(&mut entry, &mut io::sink()).or_input(&self.input.name)?;
            left = entry.left;
        }
        Ok(self.input)
    }

    /// Unpacks the file that is `wanted`, or else the only one with data in it.
    pub fn extract(mut self, wanted: Option<&str>) -> Result<Input> {
        let is_data = |name: &str| {
            let (folders, file) = name.rsplit_once('/').unwrap_or(("", name));
            !file.is_empty() && !is_aside(file) && !folders.starts_with("__MACOSX")
        };
        let files: Vec<&str> = (self.names.iter().map(String::as_str))
            .filter(|name| is_data(name))
            .collect();
        let mut fitting = files.clone();
        if let Some(wanted) = wanted {
            // The folder that the files were packed in may be left out.
            let ending = format!("/{wanted}");
            fitting.retain(|name| *name == wanted || (name.ends_with(&ending) && !files.contains(&wanted)));
        }
        let [chosen] = fitting[..] else {
            return Err(choose_among(&self.input, "file", &files, wanted));
        };
        let index = self.names.iter().position(|name| name == chosen);
        let name = format!("{}/{}", self.input.name, chosen.escape_debug());
        let entry = self.zip.by_index(index.unwrap_or_default()).map_err(|cause| {
            Error::input(format!("it cannot be unpacked here ({cause}); unzip it first")).at(&name)
        })?;
        Input::spool(name, &mut self.input.limited(entry))
    }
}

/// Splits a path such as `shop.xlsx/Orders` into a file, and the name of a sheet or a file within it.
pub fn split_path(path: &Path) -> (PathBuf, Option<String>) {
    let file = path.ancestors().skip(1).find(|outer| outer.is_file());
    match file.and_then(|file| Some((file, path.strip_prefix(file).ok()?))) {
        Some((file, inner)) => (file.to_owned(), Some(inner.to_string_lossy().into_owned())),
        None => (path.to_owned(), None),
    }
}

/// The error that lists what a zip file or a workbook holds. `kind` is "file" or "sheet".
pub(super) fn choose_among(input: &Input, kind: &str, names: &[&str], wanted: Option<&str>) -> Error {
    let Some(example) = names.last() else {
        return input.error(format!("it holds no {kind} with data in it"));
    };
    let listed: Vec<String> = names.iter().take(LISTED).map(|name| excerpt(name, 80)).collect();
    let problem = match wanted {
        Some(wanted) => format!("{wanted:?} is not one of its {kind}s"),
        None => format!("it is not clear which {kind} to read"),
    };
    input.error(format!(
        "{problem}. It has {}{}. Name one after a slash, as in {:?}",
        listed.join(", "),
        if names.len() > LISTED { " and more" } else { "" },
        format!("{}/{example}", input.name)
    ))
}

fn damaged(input: &Input, cause: zip::result::ZipError) -> Error {
    input.error(format!("the zip file is damaged ({cause})"))
}
