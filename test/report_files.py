"""Reading back what a report holds."""

import json
import re


def embedded_data(page):
    """What the script in the text of a report.html draws from."""
    return json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
