"""What each chart shows, as plain data. `report.drawing` draws it with Matplotlib, and `charts.js` in the page."""
