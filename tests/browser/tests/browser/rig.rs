//! The rig itself, on which every other test here relies.

use vtrate::units::millis;
use vtrate_browser::{Chromium, isolated};

#[test]
#[ignore = "needs Chromium"]
fn a_script_that_fails_or_hangs_is_an_error_and_the_tab_goes_on() {
    isolated(|| {
        let browser = Chromium::builder().start()?;
        let thrown = browser.evaluate("throw new Error('no luck')").unwrap_err();
        assert!(thrown.to_string().contains("no luck"), "{thrown}");
        let slow = "await new Promise(done => setTimeout(done, 300)); return 'late'";
        assert!(browser.evaluate_within(millis(10), slow).is_err());
        assert_eq!(browser.evaluate(&slow.replace("late", "next"))?, "next");

        browser.set_viewport(320, 200)?;
        let size = [320_u32, 200].map(u32::to_be_bytes).concat();
        assert_eq!(browser.screenshot()?[16..24], size);
        Ok(())
    });
}
