"""The explorer's map of a field."""

import numpy as np

from tests.fields.cases import plume_model

# The field that is drawn at a point, and the pixel in its top right and bottom left corners.
READ = """point => {
const {map} = model.outputs.find(output => output.map);
const field = fieldAt(map, predict(point));
const {width, height} = canvas = document.querySelector(".map > canvas");
const pixel = (x, y) => [...canvas.getContext("2d").getImageData(x, y, 1, 1).data];
const plain = values => [...values].map(value => Number.isNaN(value) ? null : value);
return [plain(field.mean), plain(field.upper), pixel(width / 2, height / 2), pixel(0, height - 1)];
}"""
# Firefox runs a driver's script in a sandbox, which cannot see the page's constants.
IN_PAGE = """
const script = document.createElement("script");
script.textContent = `document.body.dataset.result = JSON.stringify(${arguments[0]})`;
document.body.append(script);
return JSON.parse(document.body.dataset.result);
"""


def test_the_map_is_the_prediction_and_follows_the_inputs(browser, tmp_path):
    model = plume_model()
    model.export(tmp_path / "page.html")
    centres = []
    for point in ([0.2, 0.1], [0.5, 0.9]):
        browser.get("about:blank")
        browser.get(f"{(tmp_path / 'page.html').as_uri()}#a={point[0]}&b={point[1]}")
        mean, upper, centre, masked = browser.execute_script(IN_PAGE, f"({READ})({point})")
        expected = model.predict([point])
        np.testing.assert_allclose(np.array(mean, float), expected.mean["c"].ravel(), atol=1e-4)
        np.testing.assert_allclose(np.array(upper, float), expected.upper["c"].ravel(), atol=1e-3)
        assert (centre[3], masked[3]) == (255, 0)
        centres.append(centre)
    # Higher values are yellower.
    assert centres[1][0] > centres[0][0] + 50
