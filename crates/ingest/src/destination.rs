//! Where a command writes. Output goes to a draft, a temporary file that replaces the target only when it is
//! complete. So a failure leaves the earlier file as it was.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use foldin_core::error::{Context, Error, Result};
use tempfile::{NamedTempFile, TempDir};

/// The name that error messages use for it.
pub const STANDARD_OUTPUT: &str = "standard output";
/// The start of a draft's name. The dot makes Spark and similar readers skip it in a folder of part files.
const DRAFT_PREFIX: &str = ".foldin-unfinished-";
/// As many symbolic links in a row as Linux follows.
const MAX_LINKS: usize = 40;

/// A file or stream to write to. Dropping it without [`Self::finish`] throws away what was written to a file.
pub struct Destination {
    name: String,
    kind: Kind,
}

enum Kind {
    /// A pipe, a device or an open descriptor, which takes the bytes as they come.
    Stream(Box<dyn Write + Send>),
    /// A temporary file, which takes the target's place at the end.
    Draft { draft: NamedTempFile, target: PathBuf },
}

impl Destination {
    pub fn standard_output() -> Self {
        Self { name: STANDARD_OUTPUT.to_owned(), kind: Kind::Stream(Box::new(io::stdout())) }
    }

    /// `-` is standard output.
    pub fn file_or_standard_output(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            Ok(Self::standard_output())
        } else {
            Self::file(path)
        }
    }

    pub fn file(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let kind = match replaceable_file(path) {
            Some(target) => Kind::Draft { draft: draft_for(&target).or_system(&name)?, target },
            None => Kind::Stream(Box::new(File::create(path).or_system(&name)?)),
        };
        Ok(Self { name, kind })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn finish(self) -> Result<()> {
        match self.kind {
            Kind::Stream(mut stream) => stream.flush(),
            Kind::Draft { draft, target } => put_in_place(draft, &target),
        }
        .or_system(self.name)
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.kind {
            Kind::Stream(stream) => stream.write(bytes),
            Kind::Draft { draft, .. } => draft.as_file_mut().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match &mut self.kind {
            Kind::Stream(stream) => stream.flush(),
            Kind::Draft { .. } => Ok(()),
        }
    }
}

/// The regular file that `path` leads to, or would create. Links are followed, so that they stay links.
fn replaceable_file(path: &Path) -> Option<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let folder = folder_of(&path).canonicalize().ok()?;
        // `/dev/stdout` leads here, and then perhaps to a file that the shell holds open.
        let is_descriptor = folder.starts_with("/proc") || folder.starts_with("/dev/fd");
        if is_descriptor || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return None;
        }
        match fs::symlink_metadata(&path) {
            Ok(found) if found.is_symlink() => path = folder.join(fs::read_link(&path).ok()?),
            Ok(found) => return found.is_file().then_some(path),
            Err(error) => return (error.kind() == ErrorKind::NotFound).then_some(path),
        }
    }
    None
}

fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// An empty file beside the target, with the target's owner and permissions if it exists.
fn draft_for(target: &Path) -> io::Result<NamedTempFile> {
    let create = |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
    let beside = || {
        tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .make_in(folder_of(target), create)
    };
    // Opened to write, because a rename would replace even a read-only file.
    let earlier = match File::options().write(true).open(target) {
        Err(error) if error.kind() == ErrorKind::NotFound => return beside(),
        opened => opened?.metadata()?,
    };
    let draft = match beside() {
        Err(error) if forbids_replacing(&error) => return NamedTempFile::new(),
        draft => draft?,
    };
    // Changing a file's owner usually needs root, and some file systems have no permissions. Neither failure
    // stops the writing.
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        drop(fchown(&draft, None, Some(earlier.gid())));
        drop(fchown(&draft, Some(earlier.uid()), None));
    }
    drop(draft.as_file().set_permissions(earlier.permissions()));
    Ok(draft)
}

fn put_in_place(draft: NamedTempFile, target: &Path) -> io::Result<()> {
    // Without a sync before the rename, a power cut could keep the new name and lose the bytes.
    draft.as_file().sync_all()?;
    match draft.persist(target) {
        Ok(_) => Ok(()),
        Err(mut refusal) if forbids_replacing(&refusal.error) => {
            let (draft, mut file) = (refusal.file.as_file_mut(), File::create(target)?);
            draft.rewind()?;
            io::copy(draft, &mut file)?;
            file.sync_all()
        }
        Err(refusal) => Err(refusal.error),
    }
}

/// Whether the error means that the target cannot be renamed over, and must be overwritten in place. That is
/// so for a bind-mounted file, and in a read-only folder.
fn forbids_replacing(error: &io::Error) -> bool {
    use ErrorKind::{CrossesDevices, PermissionDenied, ReadOnlyFilesystem, ResourceBusy};
    matches!(
        error.kind(),
        CrossesDevices | PermissionDenied | ReadOnlyFilesystem | ResourceBusy
    )
}

/// A new folder's contents. Dropping it without [`Self::finish`] leaves the folder empty.
pub(super) struct FolderDraft {
    /// The draft is inside the folder, because the folder may be a mounted volume, which cannot be renamed
    /// over.
    draft: TempDir,
    folder: PathBuf,
}

impl FolderDraft {
    pub fn new(folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder).or_system(folder.display())?;
        let is_draft = |entry: &fs::DirEntry| entry.file_name().to_string_lossy().starts_with(DRAFT_PREFIX);
        if !fs::read_dir(folder)
            .or_system(folder.display())?
            .flatten()
            .all(|entry| is_draft(&entry))
        {
            return Err(Error::usage("the folder is not empty. Choose a new one").at(folder.display()));
        }
        let draft = TempDir::with_prefix_in(DRAFT_PREFIX, folder).or_system(folder.display())?;
        Ok(Self { draft, folder: folder.to_owned() })
    }

    /// Where to write.
    pub fn path(&self) -> &Path {
        self.draft.path()
    }

    /// Moves the contents into the folder. `last` is the entry by which readers know that it is whole.
    pub fn finish(self, last: &str) -> Result<()> {
        let move_all = || {
            let entries = fs::read_dir(self.path())?.map(|entry| Ok(entry?.file_name()));
            let mut names = entries.collect::<io::Result<Vec<_>>>()?;
            names.sort_by_key(|name| name == last);
            names
                .iter()
                .try_for_each(|name| fs::rename(self.path().join(name), self.folder.join(name)))
        };
        move_all().or_system(self.folder.display())
    }
}
