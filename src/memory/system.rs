//! What Linux lets this process have: the machine's memory, its control group's, and its own limits.

use std::collections::BTreeMap;
use std::fs::{read_dir, read_to_string};
use std::path::{Path, PathBuf};

/// The files of a control group that give its limit and, in `memory.stat`, the key for the memory
/// that cannot be reclaimed. Version 2 comes first.
const CONTROLS: [(&str, &str); 2] = [
    ("memory.max", "anon "),
    ("memory.limit_in_bytes", "total_rss "),
];

/// The number that follows `key` at the start of a line. Words such as `max` give `None`.
fn number_after(text: &str, key: &str) -> Option<f64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    rest.split_whitespace().next()?.parse().ok()
}

fn number_in(file: impl AsRef<Path>, key: &str) -> Option<f64> {
    number_after(&read_to_string(file).ok()?, key)
}

/// The bytes that the machine has available.
pub(super) fn machine() -> Option<f64> {
    Some(1024.0 * number_in("/proc/meminfo", "MemAvailable:")?)
}

/// The bytes that are left before this process is killed, or its allocations fail.
pub(super) fn process() -> Option<f64> {
    address_space().into_iter().chain(group()).reduce(f64::min)
}

/// The bytes that are left under `ulimit -v` and `ulimit -d`, which count untouched memory too.
pub(super) fn address_space() -> Option<f64> {
    let left = |limit, used| {
        let limit = number_in("/proc/self/limits", limit)?;
        let used = 1024.0 * number_in("/proc/self/status", used).unwrap_or(0.0);
        Some((limit - used).max(0.0))
    };
    let limits = [
        left("Max address space", "VmSize:"),
        left("Max data size", "VmData:"),
    ];
    limits.into_iter().flatten().reduce(f64::min)
}

/// The bytes that are left in the process's control group.
pub(super) fn group() -> Option<f64> {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let mounts = read_to_string("/proc/self/mountinfo").unwrap_or_default();
    left_in_groups(&groups, &mounts).map(|bytes| bytes.max(0.0))
}

/// The bytes in all third-level caches. `cpus` is the folder that describes the processors.
pub(super) fn third_level_caches(cpus: &Path) -> f64 {
    let entries = |folder: &Path| read_dir(folder).into_iter().flatten().flatten();
    let caches = entries(cpus).flat_map(|cpu| entries(&cpu.path().join("cache")));
    // Each processor lists a cache that it shares.
    let by_sharers: BTreeMap<String, f64> = caches
        .filter(|cache| number_in(cache.path().join("level"), "") == Some(3.0))
        .filter_map(|cache| {
            let read = |name| read_to_string(cache.path().join(name)).ok();
            let kilobytes: f64 = read("size")?.trim().strip_suffix('K')?.parse().ok()?;
            Some((read("shared_cpu_list")?, 1024.0 * kilobytes))
        })
        .collect();
    by_sharers.values().sum()
}

/// The size beyond which writing a file kills this process.
#[cfg(feature = "run")]
pub(crate) fn largest_file() -> Option<f64> {
    number_in("/proc/self/limits", "Max file size")
}

/// The least room in the process's own group and in those above it, since a scheduler sets its
/// limit on the job and runs the task some levels down.
fn left_in_groups(groups: &str, mounts: &str) -> Option<f64> {
    let left = |folder: &Path| {
        CONTROLS.into_iter().find_map(|(limit, used)| {
            let limit = number_in(folder.join(limit), "")?;
            Some(limit - number_in(folder.join("memory.stat"), used).unwrap_or(0.0))
        })
    };
    let places = mounts.lines().filter_map(|mount| own_folder(groups, mount));
    let least = |(top, own): (PathBuf, PathBuf)| {
        let folders = own
            .ancestors()
            .take_while(|folder| folder.starts_with(&top));
        folders.filter_map(left).reduce(f64::min)
    };
    places.filter_map(least).reduce(f64::min)
}

/// For a line of `mountinfo` that mounts memory control: the mount point, and the process's folder.
fn own_folder(groups: &str, mount: &str) -> Option<(PathBuf, PathBuf)> {
    let (place, kind) = mount.split_once(" - ")?;
    let [_, _, _, root, point, ..] = place.split(' ').collect::<Vec<_>>()[..] else {
        return None;
    };
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let is_version_2 = match kind.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => true,
        ["cgroup", _, options] if has_memory(options) => false,
        _ => return None,
    };
    let own = groups.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let is_wanted = if is_version_2 {
            controllers.is_empty()
        } else {
            has_memory(controllers)
        };
        is_wanted.then_some(Path::new(path))
    })?;
    // A container mounts only its own part of the tree.
    let below = own.strip_prefix(root).unwrap_or(Path::new(""));
    Some((point.into(), Path::new(point).join(below)))
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn tree(files: &[(&str, &str)]) -> tempfile::TempDir {
        let top = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = top.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
        }
        top
    }

    #[test]
    fn a_shared_cache_counts_once() {
        let mut files = Vec::new();
        for (cache, level, size, sharers) in [
            ("cpu0/cache/index2", "2\n", "512K\n", "0\n"),
            ("cpu0/cache/index3", "3\n", "8192K\n", "0-1\n"),
            ("cpu1/cache/index3", "3\n", "8192K\n", "0-1\n"),
            ("cpu2/cache/index3", "3\n", "4096K\n", "2\n"),
        ] {
            for (name, text) in [
                ("level", level),
                ("size", size),
                ("shared_cpu_list", sharers),
            ] {
                files.push((format!("{cache}/{name}"), text));
            }
        }
        let files: Vec<_> = files.iter().map(|(name, text)| (&**name, *text)).collect();
        assert_eq!(third_level_caches(tree(&files).path()), 12_582_912.0);
    }

    #[test]
    fn version_2_takes_the_tightest_group_above_the_process() {
        let top = tree(&[
            ("slurm/memory.max", "9000\n"),
            ("slurm/job/memory.max", "5000\n"),
            (
                "slurm/job/memory.stat",
                "anon_thp 7\nanon 1000\nfile 3000\n",
            ),
            ("slurm/job/task/memory.max", "max\n"),
            ("slurm/other/memory.max", "10\n"),
        ]);
        let mounts = format!(
            "35 24 0:30 / {} rw shared:9 - cgroup2 cgroup2 rw",
            top.path().display()
        );
        assert_eq!(
            left_in_groups("0::/slurm/job/task\n", &mounts),
            Some(4000.0)
        );
        assert_eq!(left_in_groups("0::/\n", &mounts), None);
    }

    #[test]
    fn version_1_is_found_by_its_controller_and_within_a_container() {
        let top = tree(&[
            ("memory.limit_in_bytes", "9223372036854771712\n"),
            ("job/memory.limit_in_bytes", "8000\n"),
            ("job/memory.stat", "rss 1\ntotal_rss 500\n"),
        ]);
        let mounts = format!(
            "1 0 0:1 / /nowhere rw - cgroup cgroup rw,cpu\n2 0 0:2 /docker/x {} rw - cgroup cgroup rw,memory",
            top.path().display()
        );
        let groups = "5:cpu,cpuacct:/elsewhere\n4:memory:/docker/x/job\n";
        assert_eq!(left_in_groups(groups, &mounts), Some(7500.0));
    }
}
