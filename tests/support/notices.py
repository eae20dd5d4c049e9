"""Notices about made-up companies, in the exchanges' layouts."""

import textwrap
from io import BytesIO

from reportlab.pdfgen.canvas import Canvas

from tests.support.build import OTHER_SHARE, SHARE


def euronext(title, details, adjustments="", *, isin=SHARE, method="Ratio"):
    return f"""CORPORATE ACTION NOTICE
Paris Market No. CA240603FR
Issue Date: 3 June 2024
Effective Date: 12 June 2024
Contracts:
Individual Equity Options\tAC1, 2AC
Single Stock Futures\tAC6
Company: Acme 3D SA
ISIN: {isin}
Corporate action: {title}
Reference: Press release of 31 May 2024
Details: {details}
Adjustments: After the close of business on 11 June 2024 the contracts change as set out here.
- **{method} Method**
{adjustments}
Orders: Resting orders lapse once the session ends.
"""


def eurex(title, prose, factor="", table=""):
    return f"""Corporate Action Information
Issue Date:3 June 2024Effective Date:12 June 2024
| Corporate Action | {title} |
| Company | Acme AG |
| ISIN | {SHARE} |
| Options contracts on stocks | ACM, ACME |
| Futures contracts on stocks | ACMF |
| Equity Total Return Future | |
| Futures contracts on dividends of stocks | A2CM |

{prose}
{table}
R-Factor Method
{factor}
"""


ISIN_TABLE = f"| ACM | {SHARE} | {OTHER_SHARE} | {SHARE} | {OTHER_SHARE} |"


def pdf_of(text, width=95, lines_per_page=45):
    data = BytesIO()
    canvas = Canvas(data)
    lines = [
        part for line in text.expandtabs().splitlines() for part in textwrap.wrap(line, width, break_on_hyphens=False)
    ]
    for start in range(0, len(lines) or 1, lines_per_page):
        canvas.setFont("Helvetica", 9)
        canvas.rect(10, 10, 20, 20)
        for number, line in enumerate(lines[start : start + lines_per_page]):
            canvas.drawString(40, 800 - 16 * number, line)
        canvas.showPage()
    canvas.save()
    return data.getvalue()
