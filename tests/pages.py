"""Read an HTML page as a browser would."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.elements if tag == name]

    @property
    def self_contained(self):
        links = [
            value for _, attrs in self.elements for key, value in attrs.items() if key in ("src", "href")
        ]
        return not self.all("script") and all(link.startswith(("data:", "#")) for link in links)
