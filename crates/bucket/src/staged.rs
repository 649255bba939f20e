//! In a folder, the library writes an object as `NAME#1` first, and never lists that. A kill leaves it there.

use std::path::Path;
use std::time::Duration;

/// No upload under way pauses this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

/// Removes those that are abandoned or all that `folder` has left, and then the empty folders up to `root`.
pub fn tidy(root: &Path, folder: &Path) {
    let entries: Vec<_> = std::fs::read_dir(folder).into_iter().flatten().flatten().collect();
    let is_staged = |entry: &&std::fs::DirEntry| {
        let name = entry.file_name();
        name.to_str()
            .and_then(|it| it.rsplit_once('#'))
            .is_some_and(|(_, it)| it.parse::<u32>().is_ok())
    };
    let is_erased = entries.iter().all(|entry| is_staged(&entry));
    for entry in entries.iter().filter(is_staged) {
        let age =
            entry.metadata().and_then(|it| it.modified()).ok().and_then(|it| it.elapsed().ok());
        if is_erased || age.is_some_and(|age| age > ABANDONED_AFTER) {
            _ = std::fs::remove_file(entry.path());
        }
    }
    _ = folder.ancestors().take_while(|it| *it != root).try_for_each(std::fs::remove_dir);
}
