// The ground as all that lies near the height of the lowest points.
//
//     g++ -std=c++17 -O2 -I clients/cpp examples/cpp/ground.cpp -o ground
//     fossor run room --use ground=external --set ground.command=./ground --set lidar.labels=Objects

#include "fossor.hpp"

#include <algorithm>

int main() {
    return fossor::serve("ground", [](const fossor::Message& scan, fossor::Message& answer) {
        const std::vector<double> points = scan.numbers("points"), up = scan.numbers("up");
        std::vector<double> heights;
        for (std::size_t at = 0; at < points.size(); at += 3) {
            heights.push_back(points[at] * up[0] + points[at + 1] * up[1] + points[at + 2] * up[2]);
        }
        std::vector<double> sorted = heights;
        std::sort(sorted.begin(), sorted.end());
        std::vector<bool> ground;
        for (const double height : heights) ground.push_back(height < sorted[sorted.size() / 20] + 0.08);
        answer.set("ground", ground);
    });
}
