use toleo_guest_tests::*;

aliases! {
    soak::Sample = toleo_bench::soak::Sample;
    processes::Children = toleo_harness::processes::Children;
    DramFile = toleo_harness::DramFile;
    Guest = toleo_harness::Guest;
    Run = toleo_harness::Run;
    Home = toleo_harness::Home;
}
