//! Each scene that expects something is one test.

fn main() -> std::process::ExitCode {
    fossor::cli::test_scenes("scenes", |_| {})
}
