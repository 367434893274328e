import pytest
from playwright.sync_api import expect

from netsim.server.feeds.store import Feed
from tests.server.town import MARKUP, at, minutes, on_loopback

expect.set_options(timeout=60_000)


@pytest.fixture
def site(serve, recorded):
    service, http = serve(recorded.model, replay=recorded.replay(), title=MARKUP)
    closure = {"link_id": "16-17", "start": minutes(30), "closed": True, "description": MARKUP}
    assert http.post("/v1/incidents", json=closure).is_success
    service.cycle()
    with on_loopback(service) as url:
        yield service, url


def on_map(page, function, *arguments):
    """Call a function of the page's own map and these arguments."""
    script = f"async (given) => ({function})((await import('./map/live.js')).view, ...given)"
    return page.evaluate(script, list(arguments))


def click(page, x, y):
    spot = on_map(page, "(view, place) => view.map.project(place)", at(x, y))
    page.click("#map canvas", position=spot)


def colour(page, link_id):
    return on_map(page, "(view, id) => view.painted[view.roads.ids.indexOf(id)]", link_id)


def test_the_map_shows_traffic_ahead_a_road_and_a_route(site, open_page):
    service, url = site
    page = open_page(url)
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("#notice")).to_contain_text("replay")
    expect(page.locator(".notice").first).to_contain_text(MARKUP)

    flowing = colour(page, "16-17")
    assert colour(page, "6-7") != flowing, "the probes crawl along Mill Road"
    page.locator("#ahead").fill("8")
    expect(page.locator("#when")).to_have_text("In 40 min08:40 – 08:45")
    assert colour(page, "16-17") not in (flowing, colour(page, "0-1"))

    click(page, 1050, 900)
    expect(page.locator("#road h2")).to_have_text(MARKUP)
    expect(page.locator("#road .band")).to_have_count(2)
    page.click(".maplibregl-marker.sign.later")
    expect(page.locator(".maplibregl-popup")).to_contain_text(MARKUP)

    page.click("#show-directions")
    click(page, 100, 1200)
    click(page, 1200, 100)
    expect(page.locator(".route")).to_have_count(3)
    expect(page.locator(".route").first).to_contain_text("2.2 km")
    page.locator(".route").nth(1).click()
    expect(page.locator(".route[aria-pressed=true]")).to_have_count(1)
    page.select_option("#timing", "depart")
    page.fill("#time", "2026-05-12T17:15")
    expect(page.locator(".route").first).to_contain_text("17:15")

    service.store.expire(Feed.INCIDENTS, float("inf"))
    service.clock.set(service.model.clock.instant(minutes(7)))
    service.cycle()
    expect(page.locator("#clock")).to_have_text("08:07")
    expect(page.locator(".sign.later")).to_have_count(0)

    assert page.evaluate("window.ran") is None
    fetched = page.evaluate("performance.getEntriesByType('resource').map((each) => each.name)")
    assert all(name.startswith((url, "blob:", "data:")) for name in fetched)


def test_on_a_phone_streets_are_found_by_name(site, open_page):
    page = open_page(site[1])
    page.set_viewport_size({"width": 360, "height": 720})
    page.click("#show-directions")
    page.fill("#from", "<scr")
    expect(page.locator("#suggestions li")).to_have_text([MARKUP])
    page.keyboard.press("Enter")
    page.fill("#to", "quay & east")
    page.click("#suggestions li")
    expect(page.locator("#to")).to_have_value("Quay & East Gate")
    expect(page.locator(".steps li").first).to_contain_text(MARKUP)
    expect(page.locator(".route").first).to_contain_text("08:00")
    expect(page.locator(".route").first).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("#map").bounding_box()["height"] > 250


def test_the_api_page_needs_no_network(site, open_page):
    page = open_page(f"{site[1]}/docs")
    expect(page.locator(".opblock")).to_have_count(17)
    fetched = page.evaluate("performance.getEntriesByType('resource').map((each) => each.name)")
    assert all(name.startswith((site[1], "data:")) for name in fetched)
