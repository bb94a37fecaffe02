//! Members in a browser.

use tungstenite::client::IntoClientRequest;

use crate::member::Room;
use support::chromium::{Chromium, Tab};
use support::connect;

#[track_caller]
fn wait_for_message(browser: &mut Chromium, tab: &Tab, text: &str) {
    let shown = "[...document.querySelectorAll('.message p')].map(p => p.textContent)";
    browser.wait_for(tab, &format!("{shown}.includes({})", serde_json::json!(text)));
}

#[test]
fn two_pages_and_a_terminal_share_the_room_and_the_pages_survive_a_restart() {
    const MARKUP: &str =
        "<script>window.hacked = 1</script><img src=x onerror='window.hacked = 1'> 🦀";
    const MEMBERS: &str =
        "[...document.querySelectorAll('#members li')].map(li => li.textContent).join()";
    let Some(mut browser) = Chromium::start() else { return };
    let mut room = Room::start(&[]);
    let mut cy = room.join("<b>cy</b>");
    let tabs = ["ada", "bob"].map(|name| {
        let tab = browser.open(room.http);
        browser.wait_for(&tab, "document.activeElement.id == 'input'");
        browser.enter(&tab, name);
        cy.hears(&format!("* {name} joined"));
        tab
    });

    browser.enter(&tabs[0], MARKUP);
    cy.hears(&format!("[ada]: {MARKUP}"));
    cy.say("from a terminal 👋");
    for tab in &tabs {
        wait_for_message(&mut browser, tab, MARKUP);
        wait_for_message(&mut browser, tab, "from a terminal 👋");
        browser.wait_for(tab, &format!("{MEMBERS} == '<b>cy</b>,ada,bob'"));
        assert_eq!(
            browser
                .evaluate(tab, "!window.hacked && !document.querySelector('#log img, #members b')"),
            true
        );
    }

    room.server.process.signal("TERM");
    assert!(room.server.process.exit_status().success());
    browser.wait_for(&tabs[1], "state.textContent == 'Reconnecting…'");
    browser.enter(&tabs[1], "a draft");
    let _room = Room::on_ports(0, room.http.port(), &[]);
    browser.wait_for(&tabs[0], &format!("{MEMBERS} == 'ada,bob'"));
    browser.wait_for(&tabs[1], "state.textContent == 'Connected as bob'");
    browser.enter(&tabs[1], ", kept");
    wait_for_message(&mut browser, &tabs[0], "a draft, kept");
}

#[test]
fn a_text_message_is_one_line_whatever_it_contains() {
    let room = Room::start(&[]);
    let (mut socket, _) =
        tungstenite::client(format!("ws://{}/ws", room.http), connect(room.http)).unwrap();
    for (sent, heard) in
        [("ada\n", "* ada joined"), ("hi\n* bob left", "[ada]: hi\u{fffd}* bob left")]
    {
        socket.send(sent.into()).unwrap();
        assert_eq!(socket.read().unwrap().to_text().unwrap(), heard);
    }
}

#[test]
fn a_page_of_another_site_cannot_join() {
    let room = Room::start(&[]);
    let mut request = format!("ws://{}/ws", room.http).into_client_request().unwrap();
    request.headers_mut().insert("origin", "https://elsewhere.example".parse().unwrap());
    let refusal = tungstenite::client(request, connect(room.http)).unwrap_err();
    assert!(refusal.to_string().contains("403"), "{refusal}");
}
