//! The command lines that repeat runs.

/// The arguments of `fossor` that run a scene.
pub(crate) fn run_arguments(scene: &str, seed: u64, changes: &[String]) -> Vec<String> {
    let scene = if scene.starts_with('-') { format!("./{scene}") } else { scene.to_owned() };
    [&["run".into(), scene, "--seed".into(), seed.to_string()], changes].concat()
}

/// The shell command with these arguments.
pub(crate) fn command_line(arguments: &[String]) -> String {
    arguments.iter().fold("fossor".to_owned(), |line, word| line + " " + &quoted(word))
}

/// One word for a POSIX shell.
pub(crate) fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-+=./:,".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
