//! All of Fossor's commands, with this crate's methods.

fn main() -> std::process::ExitCode {
    fossor::cli::main(my_bench::extend)
}
