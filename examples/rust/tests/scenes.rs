//! Each scene in `scenes/` is one test.

fn main() -> std::process::ExitCode {
    fossor::cli::test_scenes("scenes", my_bench::extend)
}
