import re

import pytest


@pytest.mark.parametrize("prefix", ["", "/admin"])
def test_the_page_and_what_it_links_to_are_served_under_a_strict_policy(api, prefix):
    page = api.get(f"{prefix}/ui")
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    links = re.findall(r'(?:href|src)="(.*?)"', page.text)
    types = {api.get(f"{prefix}/{link}").headers.get_content_type() for link in links}
    assert types == {"text/css", "text/javascript", "image/svg+xml"}
    assert api.get(f"{prefix}/ui/").headers["Location"] == "../ui"


def test_a_file_that_the_browser_has_is_not_sent_again(api):
    known = {"If-None-Match": api.get("/ui/main.js").headers["ETag"]}
    assert api.get("/ui/main.js", headers=known).status == 304
    assert api.get("/ui/core/api.js", headers=known).status == 200


@pytest.mark.parametrize("path", ["serving.py", "../serving.py", "%2e%2e/serving.py", "core"])
def test_nothing_but_the_pages_own_files_is_served(api, path):
    assert api.get(f"/ui/{path}").status == 404


def test_without_a_token_the_page_is_only_for_this_machine(api):
    assert api.get("/ui", headers={"Host": "rebound.test"}).status == 403
