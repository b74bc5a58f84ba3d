//! The `fossor` command.

fn main() -> std::process::ExitCode {
    fossor::cli::main(|_| {})
}
